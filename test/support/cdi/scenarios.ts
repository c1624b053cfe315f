// Seeded CDI specs, requests and containers. Values come from small pools, so that they collide.
import { createHash } from 'node:crypto';
import { stringify } from 'yaml';
import type { Scenario } from './hosts.ts';

const VERSIONS = ['0.3.0', '0.4.0', '0.5.0', '0.6.0', '0.7.0', '0.8.0', '1.0.0', '1.1.0'];
const KINDS = ['a.com/gpu', 'b.org/nic', 'c/d', 'Vendor_1.io/x-2'];
const VARIABLES = ['A=1', 'A=2', 'B=', 'PATH=/opt/bin:/bin', 'C=x=y', 'D=é "q" #: $HOME', 'E=two\nlines'];
const DESTINATIONS = ['/data', '/data/sub', '/usr/lib/x.so', '/opt', '/opt/a/', '/dev/shm', '/b'];
const STAGES = ['prestart', 'createRuntime', 'createContainer', 'startContainer', 'poststart', 'poststop'];
/** Each takes the place of some value in a spec. */
const ODD_VALUES = [
  '',
  'x',
  '=v',
  'a/b',
  '..',
  'a b',
  'rwx',
  '7',
  'true',
  'yes',
  7,
  true,
  [],
  ['x'],
  {},
  { x: 1 },
  null,
];
/** Written without quotes. */
const ODD_SCALARS = ['0644', '0o17', '0x1F', '1_000', '+5', '1e2', '1.0', '01', '~', 'on', 'No', 'True'];

// biome-ignore lint/suspicious/noExplicitAny: documents are damaged on purpose
type Loose = any;

class Dice {
  readonly #rolls: Buffer;
  #used = 0;

  constructor(seed: number) {
    this.#rolls = createHash('shake256', { outputLength: 16384 }).update(String(seed)).digest();
  }

  below = (limit: number): number => this.#rolls.readUInt32LE(4 * this.#used++) % limit;
  chance = (percent: number): boolean => this.below(100) < percent;
  pick = <T>(pool: T[]): T => pool[this.below(pool.length)] as T;
  maybe = <T>(percent: number, pool: T[]): T | undefined =>
    this.chance(percent) ? this.pick(pool) : undefined;
  some = <T>(pool: T[]): T[] => pool.filter(() => this.chance(35));
  list = <T>(percent: number, make: () => T): T[] | undefined =>
    this.chance(percent) ? Array.from({ length: 1 + this.below(2) }, make) : undefined;
}

function deviceNode({ pick, maybe, chance }: Dice, nodes: string, has: (version: string) => boolean): Loose {
  const isComplete = chance(35);
  const others = ['link', 'file', 'file/below', 'absent'];
  const host = `${nodes}/${pick(chance(isComplete ? 50 : 3) ? others : ['char', 'char', 'block', 'fifo'])}`;
  return {
    ...(has('0.5.0') && chance(70)
      ? { path: pick(['/dev/a', '/dev/b', '/dev/fuse']), hostPath: host }
      : { path: host }),
    type: maybe(isComplete ? 100 : 6, ['b', 'c', 'c', 'p']),
    major: maybe(isComplete ? 100 : 15, isComplete ? [10, 195] : [0, 10]),
    minor: maybe(50, [0, 1, 255]),
    fileMode: maybe(30, [0, 0o666, 0o20660]),
    permissions: maybe(50, ['r', 'rw', 'mwr', 'rr', '', 'none']),
    uid: maybe(25, [0, 1000]),
    gid: maybe(25, [0, 44]),
  };
}

function edits(dice: Dice, nodes: string, has: (version: string) => boolean): Loose {
  const { pick, maybe, chance, some, list } = dice;
  const rdt = (): Loose => ({
    closID: maybe(60, ['gold', '/', '']),
    l3CacheSchema: maybe(25, ['L3:0=f', 'L3:0=f\nL2:0=3']),
    memBwSchema: maybe(25, ['MB:0=20']),
    ...(has('1.1.0') && {
      schemata: maybe(40, [[], ['L3:1=3', 'MB:1=70']]),
      enableMonitoring: maybe(40, [true, false]),
    }),
  });
  return {
    env: list(75, () => pick(VARIABLES)),
    deviceNodes: list(45, () => deviceNode(dice, nodes, has)),
    mounts: list(40, () => ({
      hostPath: pick(['/host/a', '/host/b c', 'tmpfs']),
      containerPath: pick(DESTINATIONS),
      type: has('0.4.0') ? maybe(50, ['bind', 'tmpfs']) : undefined,
      options: list(80, () =>
        pick(['ro', 'bind', 'rbind', 'bind', 'rbind', 'nosuid', 'idmap', 'ridmap', 'rslave', 'rshared']),
      ),
    })),
    hooks: list(30, () => ({
      hookName: pick(STAGES),
      path: pick(['/bin/hook', '/bin/other']),
      args: maybe(60, [[], ['hook', '--link', 'a::b', '', '01']]),
      env: maybe(40, [some(VARIABLES)]),
      timeout: maybe(30, [1, 5]),
    })),
    additionalGids: has('0.7.0') ? list(30, () => pick([0, 5, 44, 4294967295])) : undefined,
    intelRdt: has('0.7.0') && chance(20) ? rdt() : undefined,
    netDevices: has('1.1.0')
      ? list(25, () => ({ hostInterfaceName: `eth${dice.below(12)}`, name: `net${dice.below(12)}` }))
      : undefined,
  };
}

function cdiSpec(dice: Dice, nodes: string): Loose {
  const { pick, maybe, chance, some } = dice;
  const version = chance(30) ? '1.1.0' : pick(VERSIONS);
  const isHasty = chance(8);
  const has = (since: string): boolean => since <= version || (isHasty && chance(15));
  const annotations = (): Loose =>
    has('0.6.0') ? maybe(25, [{}, { 'a.com/b': 'c', 'any key!': '' }]) : undefined;
  const names = new Set([
    pick(['x', 'y', 'z']),
    ...some(['gpu-1', 'a:b.c_d', 'all', ...(has('0.5.0') ? ['0', '1.10'] : [])]),
  ]);
  return {
    cdiVersion:
      maybe(2, ['0.1.0', '0.2.0', '0.9.0', '1.1.1', '1.2.0', '1.0']) ?? (chance(5) ? `v${version}` : version),
    kind:
      maybe(2, ['a.com', '1a/b', 'a/b/c', 'a/b-', '/b']) ??
      (has('0.6.0') && chance(10) ? 'a.com/g.pu' : pick(KINDS)),
    annotations: annotations(),
    devices: [...names].map((name) => {
      const containerEdits = edits(dice, nodes, has);
      if (chance(85)) containerEdits.env ??= [`DEVICE=${name}`];
      return { name, annotations: annotations(), containerEdits };
    }),
    containerEdits: chance(50) ? edits(dice, nodes, has) : undefined,
  };
}

function places(parent: Loose): [Loose, string][] {
  if (typeof parent !== 'object' || parent === null) return [];
  return Object.keys(parent).flatMap((key): [Loose, string][] => [[parent, key], ...places(parent[key])]);
}

/** Changes one place, which may or may not make the spec invalid. */
function damage({ pick, below }: Dice, document: Loose): void {
  const [parent, key] = pick(places(document));
  const way = below(10);
  if (way < 4) parent[key] = structuredClone(pick(ODD_VALUES));
  else if (way < 7) parent[key] = `RAW${pick(ODD_SCALARS)}RAW`;
  else if (Array.isArray(parent)) parent.push(structuredClone(parent[Number(key)]));
  else if (way < 9) delete parent[key];
  else parent[key.toUpperCase()] = parent[key];
}

function fileText(dice: Dice, document: Loose, isJson: boolean): string {
  const copy = JSON.parse(JSON.stringify(document));
  if (dice.chance(30)) damage(dice, copy);
  const text = isJson
    ? JSON.stringify(copy, null, dice.pick([0, 2, '\t']))
    : stringify(copy, { version: '1.1', lineWidth: 0 });
  const repeated = isJson ? text.replace('{', '{"kind":"a/b",') : `kind: a/b\n${text}`;
  return (dice.maybe(2, ['', '[]', '{"kind":', repeated, repeated]) ?? text).replace(/"?RAW(.*?)RAW"?/, '$1');
}

function baseSpec({ pick, maybe, chance, some }: Dice): Loose {
  const mapping = [{ containerID: 0, hostID: 100000, size: 65536 }];
  const isMapped = chance(30);
  return {
    ociVersion: '1.2.0',
    root: { path: 'rootfs' },
    process: {
      cwd: '/',
      args: ['sh'],
      user: { uid: pick([0, 1000]), gid: pick([0, 100]), additionalGids: maybe(40, [[5, 10]]) },
      env: maybe(85, [['PATH=/bin', ...some(['A=image', 'TERM=xterm', 'B=image'])]]),
    },
    mounts: maybe(85, [
      ['/proc', ...some(DESTINATIONS)].map((destination) => ({
        destination,
        type: 'tmpfs',
        source: 'tmpfs',
      })),
    ]),
    hooks: maybe(30, [{ [pick(STAGES)]: [{ path: '/bin/first' }] }]),
    linux: {
      namespaces: [{ type: 'mount' }, ...(isMapped ? [{ type: 'user' }] : [])],
      ...(isMapped && { uidMappings: mapping, gidMappings: mapping }),
      devices: maybe(40, [
        ['/dev/fuse', '/dev/kept'].map((path) => ({ path, type: 'c', major: 10, minor: 229 })),
      ]),
      resources: maybe(70, [{ devices: [{ allow: false, access: 'rwm' }] }, { memory: { limit: 1 << 30 } }]),
      intelRdt: maybe(20, [{ closID: 'base', memBwSchema: 'MB:0=50', enableMonitoring: true }]),
      netDevices: maybe(20, [{ eth1: { name: 'base0' } }]),
    },
  };
}

/** `nodes` is the folder from `hostNodes`. */
export function scenario(seed: number, nodes: string): Scenario {
  const dice = new Dice(seed);
  const { pick, chance, below } = dice;
  const files: Record<string, string> = {};
  const defined: string[] = [];
  for (let left = 1 + below(3); left > 0; left--) {
    const document = cdiSpec(dice, nodes);
    const extension = pick(['json', 'yaml']);
    files[`${pick(['etc', 'run'])}/${left}.${extension}`] = fileText(dice, document, extension === 'json');
    defined.push(...document.devices.map(({ name }: Loose) => `${document.kind}=${name}`));
  }
  const wrong = ['a.com/gpu=absent', 'gpu0', '/dev/null', 'a.com/gpu=', 'a.com/gpu=x=y'];
  const names = [...new Set(Array.from({ length: 1 + below(4) }, () => pick(chance(2) ? wrong : defined)))];
  const annotated = chance(25) ? names.splice(below(names.length)) : [];
  const annotations = {
    other: 'x',
    ...(annotated.length > 0 && { 'cdi.k8s.io/claim': annotated.join(',') }),
  };
  return { files, names, annotations, spec: baseSpec(dice) };
}
