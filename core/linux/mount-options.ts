// fstab-style options, sorted into what mount(2) takes.

export const MS_RDONLY = 1;
export const MS_REMOUNT = 1 << 5;
export const MS_BIND = 1 << 12;
export const MS_REC = 1 << 14;
export const MS_PRIVATE = 1 << 18;
export const MS_SLAVE = 1 << 19;

/** Each flag, the option that sets it, and the option that clears it. */
const FLAGS: [number, string, string?][] = [
  [0, 'defaults'],
  [MS_RDONLY, 'ro', 'rw'],
  [1 << 1, 'nosuid', 'suid'],
  [1 << 2, 'nodev', 'dev'],
  [1 << 3, 'noexec', 'exec'],
  [1 << 4, 'sync', 'async'],
  [MS_REMOUNT, 'remount'],
  [1 << 6, 'mand', 'nomand'],
  [1 << 7, 'dirsync'],
  [1 << 8, 'nosymfollow', 'symfollow'],
  [1 << 10, 'noatime', 'atime'],
  [1 << 11, 'nodiratime', 'diratime'],
  [MS_BIND, 'bind'],
  [MS_BIND | MS_REC, 'rbind'],
  [1 << 21, 'relatime', 'norelatime'],
  [1 << 24, 'strictatime', 'nostrictatime'],
  [1 << 25, 'lazytime', 'nolazytime'],
];

const PROPAGATION = new Map(
  Object.entries({ unbindable: 1 << 17, private: MS_PRIVATE, slave: MS_SLAVE, shared: 1 << 20 }).flatMap(
    ([name, flag]): [string, number][] => [
      [name, flag],
      [`r${name}`, flag | MS_REC],
    ],
  ),
);

export interface MountOptions {
  flags: number;
  /** Each takes a call of its own, after the mount. */
  propagation: number[];
  loop: boolean;
  /** Left for the file system to read. */
  data: string[];
}

/** Of two options that disagree, the later wins. */
export function parseMountOptions(options: string[]): MountOptions {
  const parsed: MountOptions = { flags: 0, propagation: [], loop: false, data: [] };
  for (const option of options) {
    const [flag, sets] = FLAGS.find(([, on, off]) => option === on || option === off) ?? [];
    const propagation = PROPAGATION.get(option);
    if (flag !== undefined) parsed.flags = option === sets ? parsed.flags | flag : parsed.flags & ~flag;
    else if (propagation) parsed.propagation.push(propagation);
    else if (option === 'loop') parsed.loop = true;
    else parsed.data.push(option);
  }
  return parsed;
}
