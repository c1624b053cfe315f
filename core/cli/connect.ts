import type { Service } from '../../proto/runtime.ts';
import { codeOf, DavitError, errnoOf } from '../base/errors.ts';
import type { Paths } from '../base/paths.ts';
import { dialTtrpc } from '../ttrpc/client.ts';
import type { CallOptions, Client } from '../ttrpc/service.ts';
import type { Target } from './command.ts';

function withAdvice(cause: unknown, { prefix, ttrpcSocket }: Paths): unknown {
  if (codeOf(cause) === 'PermissionDenied') {
    const message = `permission denied on ${ttrpcSocket}; run davit as root, with sudo`;
    return new DavitError('PermissionDenied', message, { cause });
  }
  if (!['ENOENT', 'ENOTDIR', 'ECONNREFUSED'].includes(errnoOf((cause as Error).cause) ?? '')) return cause;
  const quoted = /^[\w/.-]+$/.test(prefix) ? prefix : `'${prefix.replaceAll("'", "'\\''")}'`;
  const start = prefix === '/' ? 'davit daemon' : `davit daemon --prefix ${quoted}`;
  const message = `the daemon is not running at ${ttrpcSocket}; start it as root with: ${start}`;
  return new DavitError('Unavailable', message, { cause });
}

/** A client of one of the daemon's services, whose every call names the target's namespace. */
export async function connect<S extends Service>(
  { paths, namespace }: Target,
  service: S,
): Promise<Client<S>> {
  const client = await dialTtrpc(paths.ttrpcSocket).catch((error: unknown) => {
    throw withAdvice(error, paths);
  });
  const metadata = { 'containerd-namespace': namespace };
  const fail = (cause: unknown): never => {
    if (!client.closed) throw cause;
    throw new DavitError('Unavailable', 'lost the daemon; start it again, then see davit ps -a', { cause });
  };
  async function* guarded(stream: unknown): AsyncGenerator<unknown> {
    try {
      yield* stream as AsyncIterable<unknown>;
    } catch (error) {
      fail(error);
    }
  }
  const calls = client.service(service) as Record<
    string,
    (request: unknown, options: CallOptions) => unknown
  >;
  return Object.fromEntries(
    Object.entries(calls).map(([name, call]) => [
      name,
      (request: unknown, options?: CallOptions): unknown => {
        const result = call(request, { ...options, metadata });
        return result instanceof Promise ? result.catch(fail) : guarded(result);
      },
    ]),
  ) as Client<S>;
}
