import { type LinuxContainerSecurityContext, SupplementalGroupsPolicy } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Process } from '../../base/oci-spec.ts';
import type { Accounts } from './accounts.ts';

/** OCI runtimes refuse higher ids. */
const HIGHEST_ID = 2 ** 31 - 1;

function numericId(text: string): number | undefined {
  if (!/^-?\d+$/.test(text)) return undefined;
  const id = Number(text);
  if (id < 0 || id > HIGHEST_ID)
    throw new DavitError('InvalidArgument', `the id ${text} is outside 0 to ${HIGHEST_ID}`);
  return id;
}

function missing(kind: string, name: string, file: string): never {
  throw new DavitError(
    'InvalidArgument',
    `the image has no ${kind} ${JSON.stringify(name)} in ${file}; use a numeric id`,
  );
}

/** Resolves `USER[:GROUP]`, each a name or an id, against an image's accounts. */
export function resolveUser(wanted: string, accounts: Accounts, withMemberships = true): Process['user'] {
  const [userText = '', groupText = ''] = wanted.split(':');
  const id = numericId(userText || '0');
  const entry = accounts.users.find((user) => (id === undefined ? user.name === userText : user.uid === id));
  const uid = id ?? entry?.uid ?? missing('user', userText, '/etc/passwd');
  const namedGroup = (): number =>
    accounts.groups.find(({ name }) => name === groupText)?.gid ?? missing('group', groupText, '/etc/group');
  const gid = groupText ? (numericId(groupText) ?? namedGroup()) : (entry?.gid ?? 0);
  const memberships =
    entry && withMemberships ? accounts.groups.filter(({ members }) => members.includes(entry.name)) : [];
  // The primary group is listed too, or a setgid program could shed it and pass a rule that denies it.
  return { uid, gid, additionalGids: [gid, ...memberships.map((group) => group.gid)] };
}

export function userFor(
  security: LinuxContainerSecurityContext,
  imageUser: string,
  accounts: Accounts,
): Process['user'] {
  const requested = security.runAsUsername || security.runAsUser?.value.toString();
  if (!requested && security.runAsGroup) {
    throw new DavitError('InvalidArgument', 'run_as_group needs run_as_user or run_as_username too');
  }
  const [ownUser, ownGroup = ''] = imageUser.split(':');
  // kubelet repeats the image's user, but has no way to learn its group.
  const group = security.runAsGroup?.value ?? (requested === ownUser ? ownGroup : '');
  const wanted = requested ? `${requested}:${group}` : imageUser;
  const user = resolveUser(
    wanted,
    accounts,
    security.supplementalGroupsPolicy !== SupplementalGroupsPolicy.Strict,
  );
  const supplemental = security.supplementalGroups.flatMap((gid) => numericId(gid.toString()) ?? []);
  return { ...user, additionalGids: [...new Set([...(user.additionalGids ?? []), ...supplemental])] };
}
