import { DavitError } from '../base/errors.ts';
import type { Paths } from '../base/paths.ts';

export async function runDaemon(_paths: Paths): Promise<never> {
  throw new DavitError('Unimplemented', 'the daemon is not wired yet');
}
