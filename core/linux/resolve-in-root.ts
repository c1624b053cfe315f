import { lstatSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';

const LINK_LIMIT = 40;

/**
 * The host path of what `untrustedPath` names when `root` is taken for `/`, or undefined if nothing is there.
 * No link leads outside the root. Only for a tree that nothing is changing.
 */
export function resolveInRoot(root: string, untrustedPath: string): string | undefined {
  const pending = untrustedPath.split('/');
  let current = '/';
  let links = 0;
  for (let part = pending.shift(); part !== undefined; part = pending.shift()) {
    const next = join(current, part);
    const stats = lstatSync(join(root, next), { throwIfNoEntry: false });
    if (stats?.isSymbolicLink() && ++links <= LINK_LIMIT) {
      const target = readlinkSync(join(root, next));
      if (target.startsWith('/')) current = '/';
      pending.unshift(...target.split('/'));
    } else if (stats?.isDirectory() || (stats && !stats.isSymbolicLink() && pending.length === 0))
      current = next;
    else return undefined;
  }
  return join(root, current);
}
