import { closeSync, constants, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { cFunction, check, closeFd, fcntl, O_CLOEXEC, O_PATH } from './libc.ts';
import { PacketStream } from './packet-stream.ts';

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_SEQPACKET = 5;
const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const F_GETFL = 3;
const ACCESS_MODE = 3;
const SOCKADDR_UN = { size: 110, path: 2 };

const pipe2 = cFunction('int pipe2(void *fds, int flags)');
const socketpair = cFunction('int socketpair(int domain, int type, int protocol, void *fds)');
const socket = cFunction('int socket(int domain, int type, int protocol)');
const connect = cFunction('int connect(int fd, void *address, unsigned int length)');
const getsockopt = cFunction('int getsockopt(int fd, int level, int name, void *value, void *length)');

/** Both ends block, and close on exec. */
export function pipe(): [read: number, write: number] {
  const fds = Buffer.alloc(8);
  check(pipe2(fds, O_CLOEXEC), 'pipe2');
  return [fds.readInt32LE(0), fds.readInt32LE(4)];
}

/** Two connected stream sockets, which close on exec. */
export function socketPair(): [number, number] {
  const fds = Buffer.alloc(8);
  check(socketpair(AF_UNIX, SOCK_STREAM | O_CLOEXEC, 0, fds), 'socketpair');
  return [fds.readInt32LE(0), fds.readInt32LE(4)];
}

/** Wraps a stream socket or one end of a pipe. The stream owns the descriptor from here on. */
export function streamOf(fd: number): Socket {
  const mode = check(fcntl(fd, F_GETFL, 0), 'fcntl') & ACCESS_MODE;
  const stream = new Socket({
    fd,
    readable: mode !== constants.O_WRONLY,
    writable: mode !== constants.O_RDONLY,
  });
  // A pipe cannot be shut down as a socket can; its reader sees the end only when it is closed.
  if (mode === constants.O_WRONLY) stream._final = (done): void => done();
  return stream;
}

/** Who connected to a Unix socket, according to the kernel. */
export function peerCredentials(peer: Socket): { pid: number; uid: number; gid: number } {
  const fd = (peer as unknown as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  const value = Buffer.alloc(12);
  const length = Buffer.alloc(4);
  length.writeUInt32LE(value.length);
  check(getsockopt(fd, SOL_SOCKET, SO_PEERCRED, value, length), 'getsockopt');
  return { pid: value.readInt32LE(0), uid: value.readUInt32LE(4), gid: value.readUInt32LE(8) };
}

/** Connects to a SOCK_SEQPACKET socket, or throws. Each Buffer read or written is one packet. */
export function connectPackets(path: string): Duplex {
  // An address holds 107 bytes; the name of a descriptor always fits.
  const target = openSync(path, O_PATH);
  let fd: number | undefined;
  try {
    const address = Buffer.alloc(SOCKADDR_UN.size);
    address.writeUInt16LE(AF_UNIX);
    address.write(`/proc/self/fd/${target}`, SOCKADDR_UN.path);
    fd = check(socket(AF_UNIX, SOCK_SEQPACKET | constants.O_NONBLOCK | O_CLOEXEC, 0), 'socket');
    check(connect(fd, address, address.length), 'connect', path);
    return new PacketStream(fd);
  } catch (error) {
    if (fd !== undefined) closeFd(fd);
    throw error;
  } finally {
    closeSync(target);
  }
}
