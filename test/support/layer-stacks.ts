// Random stacks of layers. Few names are used, so that entries often meet.
import { execFileSync } from 'node:child_process';
import { closeSync, ftruncateSync, openSync, writeSync } from 'node:fs';
import fc from 'fast-check';
import { makeTar, type TestEntry } from './tar.ts';
import { scratch } from './tools.ts';

const FOLDERS = ['a', 'a', 'a', 'b', 'b', 'caf\xe9', 'L'.repeat(120)];
const LEAVES = ['f', 'f', 'g', '.a', '\xff \n\\', 'n'.repeat(200)];
const CAPABILITY = `\x01\0\0\x02\0\x20${'\0'.repeat(14)}`;
const NO_ID = '\xff\xff\xff\xff';
/** u::rwx, u:7:r-x, g::r-x, m::r-x, o::--- */
const ACL = `\x02\0\0\0\x01\0\x07\0${NO_ID}\x02\0\x05\0\x07\0\0\0\x04\0\x05\0${NO_ID}\x10\0\x05\0${NO_ID}\x20\0\0\0${NO_ID}`;

/** One sparse file in each of PAX's forms, without the archive's end. umoci refuses GNU's own. */
function sparseMembers(): Buffer[] {
  const folder = scratch();
  const fd = openSync(`${folder}/sparse`, 'w');
  for (let index = 1; index <= 6; index++) writeSync(fd, `extent ${index}`, index * 16384);
  ftruncateSync(fd, 150_000);
  closeSync(fd);
  const forms = ['0.0', '0.1', '1.0'].map((form) => ['-Hposix', `--sparse-version=${form}`]);
  const flags = ['-cS', '-b1', '--owner=:3000000', '--mtime=@5', '-C', folder];
  return forms.map((form) => execFileSync('tar', [...flags, ...form, 'sparse']).subarray(0, -1024));
}
const SPARSE = sparseMembers();

/** Long names in entries of their own, as GNU tar writes them. */
function inGnuForm({ name, link = '', ...rest }: TestEntry): TestEntry[] {
  return [
    { name: '././@LongLink', flag: 'L', data: `${name}\0` },
    ...(link ? [{ name: '././@LongLink', flag: 'K', data: `${link}\0` }] : []),
    { ...rest, name: 'short', link: link && 'short' },
  ];
}

export interface Stack {
  tars: Buffer[];
  /** A line for each entry. */
  story: string;
  /** Whether a hard link may name a file of a lower layer that has other names too. */
  relinks: boolean;
}

export function randomStack(seed: number): Stack {
  const dice = fc.sample(fc.noBias(fc.nat(2 ** 30)), { seed, numRuns: 3000 });
  const below = (limit: number): number => (dice.pop() as number) % limit;
  const pick = <T>(choices: T[]): T => choices[below(choices.length)] as T;
  const folder = (): string => Array.from({ length: 1 + below(2) }, () => pick(FOLDERS)).join('/');
  const leaf = (): string => (below(5) ? `${folder()}/` : '') + pick(LEAVES);
  const anyPath = (): string => (below(3) ? leaf() : folder());
  // A rough record of what is no folder, which keeps most stacks valid.
  const plain = new Map<string, string>();
  const drop = (path: string): void => {
    for (const name of plain.keys()) if (`${name}/`.startsWith(`${path}/`)) plain.delete(name);
  };

  function described(name: string, flag: string): TestEntry {
    const pax: Record<string, string> = {};
    if (!below(4)) pax.mtime = `${below(1e6)}.${pick(['25', '5'])}`;
    if (!below(8)) pax.uid = '4000000';
    if (!below(4)) pax[`SCHILY.xattr.trusted.${pick(['x', 'y'])}`] = `\0\xff${below(9)}`;
    if ('05'.includes(flag) && !below(3)) pax[`SCHILY.xattr.user.${pick(['x', 'y'])}`] = `=\n${below(9)}`;
    if (flag === '0' && !below(4)) pax['SCHILY.xattr.security.capability'] = CAPABILITY;
    const mode = pick(flag === '5' ? [0o755, 0o700, 0o1777] : [0o644, 0, 0o4755, 0o2711, 0o6777]);
    return { name, flag, mode, uid: pick([0, 0, 7]), gid: pick([0, 0, 9]), mtime: below(1e6), pax };
  }

  function next(): TestEntry[] {
    const kind = below(25);
    if (kind < 4) return [described(folder(), '5')];
    if (kind < 10) return [{ ...described(anyPath(), '0'), data: `${below(99)}`.repeat(pick([0, 1, 700])) }];
    if (kind < 13) return [{ name: (below(2) ? folder() : leaf()).replace(/[^/]+$/, '.wh.$&'), flag: '0' }];
    if (kind < 15) return [{ name: `${below(12) ? folder() : '.'}/.wh..wh..opq`, flag: '0' }];
    if (kind < 18) {
      const link = pick(['', '/', '/', '../', 'b/../../']) + folder();
      const name = anyPath();
      return link.split('/').includes(name.split('/').at(-1) as string)
        ? []
        : [{ ...described(name, '2'), link }];
    }
    if (kind < 21) {
      const [name, link] = [leaf(), plain.size ? pick([...plain.keys()]) : ''];
      return link && link !== name ? [{ name, flag: '1', link }] : [];
    }
    if (kind < 22) return [{ ...described(anyPath(), pick(['3', '4', '6'])), device: [240, below(70000)] }];
    if (kind < 23) return [described('.', '5')];
    // No folder is implied under this one, as umoci would have it inherit.
    const setgid = { ...described('shared', '5'), mode: 0o2775, gid: 9 };
    if (below(2)) setgid.pax = { 'SCHILY.xattr.system.posix_acl_default': ACL };
    return [...(below(2) ? [setgid] : []), described(`shared/${pick(LEAVES)}`, '0')];
  }

  /** Records an entry, after turning a file that is in its way into a folder. */
  function placed(entry: TestEntry): TestEntry[] {
    const { name, flag = '0' } = entry;
    if (name.includes('.wh.')) {
      if (name.startsWith('./')) plain.clear();
      drop(name.replace('/.wh..wh..opq', '').replace('.wh.', ''));
      return [entry];
    }
    const blocker = [...plain].find(([path, type]) => type !== '2' && name.startsWith(`${path}/`))?.[0];
    if (blocker && entry.link === blocker) return [];
    if (blocker) plain.delete(blocker);
    if (flag === '5') plain.delete(name);
    else {
      drop(name);
      plain.set(name, flag === '1' ? (plain.get(entry.link as string) ?? '0') : flag);
    }
    return blocker ? [described(blocker, '5'), entry] : [entry];
  }

  const layers = Array.from({ length: 2 + below(3) }, () =>
    Array.from({ length: 2 + below(10) }).flatMap(() => next().flatMap(placed)),
  );
  const spelled = (entry: TestEntry): TestEntry[] => {
    const name = pick(['', '', './', '/']) + entry.name + (entry.flag === '5' ? pick(['', '/']) : '');
    return below(3) ? [{ ...entry, name }] : inGnuForm({ ...entry, name });
  };
  const line = ({ flag, name, link }: TestEntry): string =>
    JSON.stringify([flag, name, link ?? '']).replace(/(.)\1{50,}/g, '$1…');
  const links = layers.map((entries) => entries.filter(({ flag }) => flag === '1').length);
  return {
    tars: layers.map((entries) =>
      Buffer.concat([...(below(4) ? [] : [pick(SPARSE)]), makeTar(entries.flatMap(spelled))]),
    ),
    story: layers.map((entries) => entries.map(line).join(' ')).join('\n'),
    relinks: links.filter(Boolean).length > 1,
  };
}
