import { once } from 'node:events';
import {
  chmodSync,
  closeSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  renameSync,
  rmSync,
} from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { basename, dirname, join, resolve } from 'node:path';
import { codeOf, DavitError, errnoOf, messageOf, wrap } from '../base/errors.ts';

const MAX_PATH_BYTES = 107;

export interface Listener {
  /** Removes the socket and drops every connection, which aborts calls in progress. Safe to repeat. */
  close(): Promise<void>;
}

// Node would cut a longer path short and use whatever that names.
function checkedPath(path: string): string {
  const absolute = resolve(path);
  const length = Buffer.byteLength(absolute);
  if (length <= MAX_PATH_BYTES) return absolute;
  throw new DavitError(
    'InvalidArgument',
    `socket path ${absolute} is too long: ${length} bytes, where Linux allows ${MAX_PATH_BYTES}; use a shorter one`,
  );
}

/** Fails with Unavailable or PermissionDenied; the cause holds the errno. */
export async function dialUnix(path: string): Promise<Socket> {
  const socket = connect({ path: checkedPath(path) });
  try {
    await once(socket, 'connect');
    return socket;
  } catch (cause) {
    const code = codeOf(cause) === 'PermissionDenied' ? 'PermissionDenied' : 'Unavailable';
    throw new DavitError(code, `cannot connect to ${path}: ${errnoOf(cause) ?? messageOf(cause)}`, { cause });
  }
}

async function refuseIfTaken(path: string): Promise<void> {
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (!existing) return;
  if (!existing.isSocket()) throw new DavitError('AlreadyExists', 'it is not a socket; move it away');
  const live = await dialUnix(path).catch(() => undefined);
  live?.destroy();
  if (live) throw new DavitError('AlreadyExists', 'another process is listening there; stop it first');
}

/** Binds inside a private folder and then renames, so nobody sees the socket before it is ready. */
async function bindPrivately(server: Server, path: string): Promise<void> {
  const folder = mkdtempSync(join(dirname(path), '.bind-'));
  const descriptor = openSync(folder, 'r');
  try {
    // The descriptor keeps this path short. Node unlinks it on close, hence a name that nothing else has.
    const staged = `/proc/self/fd/${descriptor}/${basename(folder)}.sock`;
    await once(server.listen({ path: staged, exclusive: true }), 'listening');
    chmodSync(staged, 0o600);
    renameSync(staged, path);
  } finally {
    closeSync(descriptor);
    rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * Listens on a socket that has mode 0600 and accepts from the moment it appears.
 * Replaces a socket left by a dead process, but never a live one or another kind of file.
 */
export async function listenUnix(path: string, onConnection: (socket: Socket) => void): Promise<Listener> {
  const target = checkedPath(path);
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket)).on('error', () => socket.destroy());
    onConnection(socket);
  });
  // A failed accept, as when descriptors run out, loses that one connection only.
  server.on('error', () => {});
  try {
    mkdirSync(dirname(target), { recursive: true, mode: 0o711 });
    await refuseIfTaken(target);
    await bindPrivately(server, target);
  } catch (error) {
    server.close();
    throw wrap(`cannot listen on ${target}`, error);
  }
  const { ino } = lstatSync(target);
  let closed: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    if (lstatSync(target, { throwIfNoEntry: false })?.ino === ino) rmSync(target, { force: true });
    for (const socket of sockets) socket.destroy();
    await once(server.close(), 'close');
  };
  return { close: () => (closed ??= close()) };
}
