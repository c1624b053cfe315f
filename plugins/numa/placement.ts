// Chooses CPUs for one request: first the nodes, then the cores in them.
import { DavitError } from 'davit/sdk';
import { ascending, formatCpuList } from './cpu-list.ts';
import { POLICY_KEY, type Request } from './request.ts';
import { type Cpu, distance, groupBy, type Topology } from './topology.ts';

export interface Room {
  topology: Topology;
  /** Every CPU that is not reserved. */
  allocatable: Cpu[];
  free: Cpu[];
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

/** The item with the lowest score; a later number counts only where the earlier ones tie. */
function best<T>(items: T[], score: (item: T) => number[]): T | undefined {
  const compare = (a: number[], b: number[]): number =>
    a.map((value, at) => value - (b[at] ?? 0)).find((difference) => difference !== 0) ?? 0;
  return items.map((item) => ({ item, rank: score(item) })).sort((a, b) => compare(a.rank, b.rank))[0]?.item;
}

/** Each node with how many of `cpus` it has, largest first. */
function capacities(cpus: Cpu[]): { node: number; size: number }[] {
  const nodes = [...groupBy(cpus, ({ node }) => node)].map(([node, { length }]) => ({ node, size: length }));
  return nodes.sort((a, b) => b.size - a.size || a.node - b.node);
}

function fewestNodes(cpus: Cpu[], count: number): number {
  let total = 0;
  return (
    capacities(cpus).findIndex(({ size }) => {
      total += size;
      return total >= count;
    }) + 1
  );
}

function inWholeCores({ topology, free }: Room): Cpu[] {
  const ids = new Set(free.map(({ id }) => id));
  const broken = new Set(topology.cpus.filter(({ id }) => !ids.has(id)).map(({ core }) => core));
  return free.filter(({ core }) => !broken.has(core));
}

/** Grows a set from each node in turn, since trying every subset is too slow on a large machine. */
function chooseNodes(room: Room, count: number, deviceNodes: number[]): number[] {
  const width = fewestNodes(room.free, count);
  const all = capacities(room.free);
  const whole = inWholeCores(room);
  const span = (from: number[], to: number[]): number =>
    sum(from.map((a) => sum(to.map((b) => distance(room.topology, a, b)))));
  const sizeOf = (nodes: number[]): number =>
    sum(all.filter(({ node }) => nodes.includes(node)).map(({ size }) => size));
  const others = (nodes: number[]): number[] =>
    all.map(({ node }) => node).filter((node) => !nodes.includes(node));
  const canSuffice = (nodes: number[]): boolean =>
    sizeOf([...nodes, ...others(nodes).slice(0, width - nodes.length)]) >= count;

  function grow(nodes: number[]): number[] {
    if (nodes.length === width) return nodes;
    const next = best(
      others(nodes).filter((node) => canSuffice([...nodes, node])),
      (node) => (deviceNodes.includes(node) ? [0, -sizeOf([node])] : [1, span(nodes, [node])]),
    );
    return next === undefined ? nodes : grow([...nodes, next]);
  }

  const seeds = all.map(({ node }) => [node]).filter(canSuffice);
  const chosen = best(seeds.map(grow), (nodes) => [
    -nodes.filter((node) => deviceNodes.includes(node)).length,
    span(nodes, deviceNodes),
    Math.max(0, count - whole.filter(({ node }) => nodes.includes(node)).length),
    span(nodes, nodes),
    // The tightest fit keeps empty nodes for large requests.
    sizeOf(nodes),
  ]);
  return ascending(chosen ?? []);
}

function chooseCpus(room: Room, count: number): number[] {
  const whole = inWholeCores(room);
  const caches = [...groupBy(whole, ({ node, cache }) => `${node}/${cache?.id}`).values()];
  const taken = new Set<Cpu>();
  while (taken.size < count) {
    const missing = count - taken.size;
    const cache = best(caches, ({ length }) => (length >= missing ? [0, length] : [1, -length]));
    if (!cache) break;
    caches.splice(caches.indexOf(cache), 1);
    for (const threads of groupBy(cache, ({ core }) => core).values()) {
      if (threads.length <= count - taken.size) for (const cpu of threads) taken.add(cpu);
    }
  }
  // What is left over goes on cores that are split already, before another is split.
  const wholeCores = new Set(whole.map(({ core }) => core));
  const usedCaches = new Set([...taken].map(({ cache }) => cache?.id));
  const cost = ({ core, cache }: Cpu): number =>
    (wholeCores.has(core) ? 2 : 0) + (usedCaches.has(cache?.id) ? 0 : 1);
  const rest = room.free
    .filter((cpu) => !taken.has(cpu))
    .sort((a, b) => cost(a) - cost(b) || a.core - b.core);
  return ascending([...taken, ...rest].slice(0, count).map(({ id }) => id));
}

function policyFault(room: Room, request: Request, nodes: number[], devices: number[]): string | undefined {
  if (request.policy === 'best-effort') return undefined;
  const single = request.policy === 'single-numa-node';
  const allowed = single ? 1 : fewestNodes(room.allocatable, request.count);
  if (nodes.length > allowed) return `${request.count} CPUs would span ${nodes.length} nodes, not ${allowed}`;
  const where = `the container's devices are on node ${formatCpuList(devices)}`;
  if (single && devices.length > 1) return where;
  const common = nodes.filter((node) => devices.includes(node)).length;
  if (common === Math.min(nodes.length, devices.length)) return undefined;
  return `${where}, and the free CPUs on node ${formatCpuList(nodes)}`;
}

/** `room` must have enough free CPUs. Throws if the policy forbids the best that can be had. */
export function place(room: Room, request: Request, deviceNodes: number[]): number[] {
  const nodes = chooseNodes(room, request.count, deviceNodes);
  const fault = policyFault(room, request, nodes, deviceNodes);
  if (fault) throw new DavitError('ResourceExhausted', `${POLICY_KEY} is ${request.policy}, but ${fault}`);
  return chooseCpus({ ...room, free: room.free.filter(({ node }) => nodes.includes(node)) }, request.count);
}
