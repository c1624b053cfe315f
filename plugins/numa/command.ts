// `davit numa topology`.
import { type DavitError, defineCommand, type Plugin, queryPlugin } from 'davit/sdk';
import { type Config, reservedCpus } from './config.ts';
import { formatCpuList } from './cpu-list.ts';
import { type Assignments, Ledger } from './ledger.ts';
import { type Cpu, groupBy, readTopology, type Topology } from './topology.ts';

const OPTIONS = { output: { short: 'o', choices: ['tree', 'json'], help: 'the format' } } as const;

interface Branch {
  label: string;
  children?: Branch[];
}

function lines({ label, children = [] }: Branch): string[] {
  const below = children.flatMap((child, at) => {
    const [first, rest] = at === children.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return lines(child).map((line, row) => (row === 0 ? first : rest) + line);
  });
  return [label, ...below];
}

function draw({ cpus, nodes }: Topology, { containers, reserved, shared }: Assignments): string[] {
  function use({ id }: Cpu): string {
    const holder = containers.find((container) => container.cpus.includes(id));
    if (holder) return `${holder.pod.namespace}/${holder.pod.name}/${holder.name}`;
    return reserved.includes(id) ? 'reserved' : 'shared';
  }
  function cores(members: Cpu[]): Branch[] {
    return [...groupBy(members, ({ core }) => core)].map(([core, threads]) => ({
      label: `core ${core}: ${threads.map((cpu) => `cpu ${cpu.id} ${use(cpu)}`).join(', ')}`,
    }));
  }
  function caches(members: Cpu[]): Branch[] {
    return [...groupBy(members, ({ cache }) => cache?.id).values()].flatMap((sharers) => {
      const cache = sharers[0]?.cache;
      const children = cores(sharers);
      return cache ? [{ label: `L${cache.level} cache ${cache.size}`.trim(), children }] : children;
    });
  }
  function node(id: number, members: Cpu[]): Branch {
    const { distances = {}, hasMemory } = nodes.find((candidate) => candidate.id === id) ?? {};
    const notes = `${hasMemory ? '' : 'no memory; '}distances ${Object.values(distances).join(' ')}`;
    return { label: `node ${id} (${notes})`, children: caches(members) };
  }
  const sockets = [...groupBy(cpus, ({ socket }) => socket)].map(([socket, members]) => ({
    label: `socket ${socket}`,
    children: [...groupBy(members, (cpu) => cpu.node)].map(([id, own]) => node(id, own)),
  }));
  const withoutCpus = nodes.filter(({ id }) => !cpus.some((cpu) => cpu.node === id));
  const branches = [...sockets, ...withoutCpus.map(({ id }) => node(id, []))];
  return [...branches.flatMap(lines), `shared pool: ${formatCpuList(shared)}`];
}

export const topologyCommand: NonNullable<Plugin<Config>['commands']>[string] = defineCommand<
  Config,
  typeof OPTIONS
>({
  summary: 'Draw the CPUs of this machine, and who holds them',
  options: OPTIONS,
  async run({ config, flags, print }): Promise<void> {
    const settings = await config();
    const topology = await readTopology(settings.sysfs_root);
    const idle = new Ledger(topology, reservedCpus(settings, topology)).assignments();
    const json = flags.output === 'json';
    const assignments = await queryPlugin<Assignments>('numa', 'assignments').catch((error: DavitError) => {
      // A script would take the idle machine for the truth.
      if (json || error.code !== 'Unavailable') throw error;
      console.error(`holders are not shown: ${error.message}`);
      return idle;
    });
    if (json) await print(JSON.stringify({ ...topology, ...assignments }));
    else await print(...draw(topology, assignments));
  },
});
