import { once } from 'node:events';
import { Socket } from 'node:net';
import { DavitError, errnoOf, messageOf } from '../../base/errors.ts';
import { cFunction, check, O_CLOEXEC } from '../../linux/libc.ts';
import { inNamespace } from '../../linux/namespaces.ts';

const SOCK_STREAM = 1;
const CONNECT_LIMIT_MS = 10_000;
const LOOPBACKS = [
  { host: '127.0.0.1', domain: 2 },
  { host: '::1', domain: 10 },
];

const newSocket = cFunction('int socket(int domain, int type, int protocol)');

/** Connects to localhost as a network namespace sees it, or as the daemon does if given none. */
export async function dialLoopback(namespace: string | undefined, port: number): Promise<Socket> {
  const failures: string[] = [];
  for (const { host, domain } of LOOPBACKS) {
    let socket: Socket | undefined;
    try {
      // Node would make the socket a tick later, when this thread has left the namespace.
      const create = (): number => check(newSocket(domain, SOCK_STREAM | O_CLOEXEC, 0), 'socket');
      socket = new Socket({ fd: namespace ? inNamespace(namespace, create) : create(), allowHalfOpen: true });
      socket.on('error', () => {}).connect({ host, port });
      await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_LIMIT_MS) });
      return socket.setNoDelay();
    } catch (error) {
      socket?.destroy();
      failures.push(`${host}: ${errnoOf(error) ?? messageOf((error as Error).cause ?? error)}`);
    }
  }
  throw new DavitError('Unavailable', `cannot connect to localhost in the pod (${failures.join('; ')})`);
}
