import { DavitError } from '../base/errors.ts';

export const DEFAULT_INDEX = '50';

/** Throws for a name or an index that a runtime would refuse. */
export function checkIdentity(name: string, index: string): void {
  if (!/^\d\d$/.test(index)) {
    throw new DavitError('InvalidArgument', `the index must be two digits, not ${JSON.stringify(index)}`);
  }
  if (!/^[\w.+-]+$/.test(name)) {
    throw new DavitError(
      'InvalidArgument',
      `the name ${JSON.stringify(name)} may hold only letters, digits and _.+-`,
    );
  }
}
