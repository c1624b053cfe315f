import type { Service } from '../../proto/runtime.ts';
import { DavitError } from '../base/errors.ts';
import type { Target } from '../terminal/command.ts';
import { dialDaemon } from '../terminal/dial.ts';
import type { CallOptions, Client } from '../ttrpc/service.ts';

/** A client of one of the daemon's services, whose every call names the target's namespace. */
export async function connect<S extends Service>(
  { paths, namespace }: Target,
  service: S,
): Promise<Client<S>> {
  const client = await dialDaemon(paths);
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
