// The machine, as sysfs describes it.
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DavitError } from 'davit/sdk';
import { ascending, parseCpuList } from './cpu-list.ts';

export interface Cpu {
  id: number;
  socket: number;
  node: number;
  /** The lowest id among its SMT siblings. */
  core: number;
  /** Its last-level cache, named by the lowest id that shares it. */
  cache?: { id: number; level: number; size: string };
}

export interface NumaNode {
  id: number;
  hasMemory: boolean;
  /** By the other node's id. */
  distances: Record<number, number>;
}

export interface Topology {
  /** Those online. */
  cpus: Cpu[];
  nodes: NumaNode[];
}

const LOCAL_DISTANCE = 10;
const REMOTE_DISTANCE = 20;

function unlessAbsent(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT' && error.code !== 'ENOTDIR') throw error;
}

/** Which files exist depends on the kernel's build and on the architecture. */
export async function readAttribute(...path: string[]): Promise<string | undefined> {
  return (await readFile(join(...path), 'utf8').catch(unlessAbsent))?.trim();
}

async function readList(...path: string[]): Promise<number[] | undefined> {
  const text = await readAttribute(...path);
  return text === undefined ? undefined : parseCpuList(text, join(...path));
}

/** The numbers of the entries named `prefix` and a number. */
async function numbered(folder: string, prefix: string): Promise<number[]> {
  const names = (await readdir(folder).catch(unlessAbsent)) ?? [];
  const pattern = new RegExp(`^${prefix}\\d+$`);
  return ascending(names.filter((name) => pattern.test(name)).map((name) => +name.slice(prefix.length)));
}

async function readLastCache(folder: string): Promise<Cpu['cache']> {
  const last = (await numbered(folder, 'index')).at(-1);
  if (last === undefined) return undefined;
  const index = join(folder, `index${last}`);
  const [sharers, level, size = ''] = await Promise.all([
    readList(index, 'shared_cpu_list'),
    readAttribute(index, 'level'),
    readAttribute(index, 'size'),
  ]);
  const id = sharers?.[0];
  return id === undefined ? undefined : { id, level: Number(level ?? last), size };
}

async function readCpu(folder: string, id: number, node: number): Promise<Cpu> {
  const [socket, siblings, cache] = await Promise.all([
    readAttribute(folder, 'topology/physical_package_id'),
    readList(folder, 'topology/thread_siblings_list'),
    readLastCache(join(folder, 'cache')),
  ]);
  return { id, node, socket: Math.max(0, Number(socket) || 0), core: siblings?.[0] ?? id, cache };
}

export async function readTopology(sysfsRoot: string): Promise<Topology> {
  const cpuFolder = join(sysfsRoot, 'devices/system/cpu');
  const nodeFolder = join(sysfsRoot, 'devices/system/node');
  const online = (await readList(cpuFolder, 'online')) ?? (await numbered(cpuFolder, 'cpu'));
  if (online.length === 0) {
    throw new DavitError('InvalidArgument', `config of numa: sysfs_root: ${cpuFolder} lists no CPU`);
  }
  const found = await numbered(nodeFolder, 'node');
  // A kernel built without NUMA has no such folder.
  const ids = found.length > 0 ? found : [0];
  const withMemory = (await readList(nodeFolder, 'has_memory')) ?? ids;
  const nodeOf = new Map<number, number>();
  const nodes = await Promise.all(
    ids.map(async (id): Promise<NumaNode> => {
      for (const cpu of (await readList(nodeFolder, `node${id}/cpulist`)) ?? []) nodeOf.set(cpu, id);
      const row = (await readAttribute(nodeFolder, `node${id}/distance`))?.split(/\s+/) ?? [];
      const distances = ids.map((other, column) => [
        other,
        Number(row[column]) || (other === id ? LOCAL_DISTANCE : REMOTE_DISTANCE),
      ]);
      return { id, hasMemory: withMemory.includes(id), distances: Object.fromEntries(distances) };
    }),
  );
  const cpus = online.map((id) => readCpu(join(cpuFolder, `cpu${id}`), id, nodeOf.get(id) ?? ids[0] ?? 0));
  return { cpus: await Promise.all(cpus), nodes };
}

export function distance({ nodes }: Topology, from: number, to: number): number {
  return nodes.find(({ id }) => id === from)?.distances[to] ?? REMOTE_DISTANCE;
}

/** The nodes of these CPUs, with the nearest that has memory in place of one that has none. */
export function memoryNodes(topology: Topology, cpus: number[]): number[] {
  const withMemory = topology.nodes.filter(({ hasMemory }) => hasMemory).map(({ id }) => id);
  const homes = ascending(topology.cpus.filter(({ id }) => cpus.includes(id)).map(({ node }) => node));
  const nearest = (home: number): number[] =>
    withMemory.sort((a, b) => distance(topology, home, a) - distance(topology, home, b) || a - b).slice(0, 1);
  return ascending(homes.flatMap(nearest));
}

export function groupBy<Key>(cpus: Cpu[], keyOf: (cpu: Cpu) => Key): Map<Key, Cpu[]> {
  const groups = new Map<Key, Cpu[]>();
  for (const cpu of cpus) {
    const group = groups.get(keyOf(cpu));
    if (group) group.push(cpu);
    else groups.set(keyOf(cpu), [cpu]);
  }
  return groups;
}
