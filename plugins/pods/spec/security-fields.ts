import { flag, integer, list, object, oneOf, optional, refuse, text, textThat } from './readers.ts';

const id = integer(0, 2 ** 31 - 1);

export const innerPath = textThat(
  (path) => path.length < 4096 && !path.startsWith('/') && !path.split('/').includes('..'),
  'a relative path without ".."',
);

const profile = object(
  { type: oneOf('RuntimeDefault', 'Unconfined', 'Localhost'), localhostProfile: optional(innerPath) },
  ({ type, localhostProfile }, path) => {
    if ((type === 'Localhost') !== Boolean(localhostProfile))
      refuse(`${path}.localhostProfile`, 'goes with the type Localhost, and with no other');
  },
);
export type Profile = ReturnType<typeof profile>;

const word = optional(text);
const atBothLevels = {
  runAsUser: optional(id),
  runAsGroup: optional(id),
  runAsNonRoot: optional(flag),
  seccompProfile: optional(profile),
  appArmorProfile: optional(profile),
  seLinuxOptions: optional(object({ user: word, role: word, type: word, level: word })),
};

export const podSecurity = object({
  ...atBothLevels,
  fsGroup: optional(id),
  fsGroupChangePolicy: optional(oneOf('Always', 'OnRootMismatch')),
  supplementalGroups: optional(list(id)),
  supplementalGroupsPolicy: optional(oneOf('Merge', 'Strict')),
  sysctls: optional(list(object({ name: text, value: text }))),
});

export const containerSecurity = object(
  {
    ...atBothLevels,
    privileged: optional(flag),
    allowPrivilegeEscalation: optional(flag),
    readOnlyRootFilesystem: optional(flag),
    capabilities: optional(object({ add: optional(list(text)), drop: optional(list(text)) })),
    procMount: optional(oneOf('Default')),
  },
  ({ privileged, allowPrivilegeEscalation }, path) => {
    if (privileged && allowPrivilegeEscalation === false)
      refuse(`${path}.allowPrivilegeEscalation`, 'cannot be false in a privileged container');
  },
);
