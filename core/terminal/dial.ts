import { codeOf, DavitError, errnoOf } from '../base/errors.ts';
import type { Paths } from '../base/paths.ts';
import { dialTtrpc, type TtrpcClient } from '../ttrpc/client.ts';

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

/** Connects to the daemon, or says what to do about it. */
export function dialDaemon(paths: Paths): Promise<TtrpcClient> {
  return dialTtrpc(paths.ttrpcSocket).catch((error: unknown) => {
    throw withAdvice(error, paths);
  });
}
