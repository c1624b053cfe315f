import type { ResourceSlice } from '../api.ts';
import { type Node, reaches } from './nodes.ts';

export interface Pool {
  driver: string;
  name: string;
  /** The slices whose devices this node may be given, by name. */
  local: ResourceSlice[];
  /** Those and the rest of their generation, whose devices draw on the same counters. */
  slices: ResourceSlice[];
  /** Why none of its devices can be used. */
  fault?: string;
}

const generationOf = (slice: ResourceSlice) => Number(slice.spec.pool.generation ?? 0);
const newestOf = (slices: ResourceSlice[]) =>
  slices.reduce((most, it) => Math.max(most, generationOf(it)), 0);
const compare = (a: string, b: string) => Number(a > b) - Number(a < b);
const devicesIn = (slices: ResourceSlice[]) => slices.flatMap((slice) => slice.spec.devices ?? []);
const repeatedName = (items: { name: string }[]) => {
  const seen = new Set<string>();
  return items.find(({ name }) => seen.size === seen.add(name).size)?.name;
};

function contradictionIn(local: ResourceSlice[], slices: ResourceSlice[]): string | undefined {
  const device = repeatedName(devicesIn(local));
  if (device !== undefined) return `device ${device} is listed twice`;
  const sets = slices.flatMap((slice) => slice.spec.sharedCounters ?? []);
  const set = repeatedName(sets);
  if (set !== undefined) return `counter set ${set} is listed twice`;
  for (const { name, consumesCounters = [] } of devicesIn(slices)) {
    for (const { counterSet, counters = {} } of consumesCounters) {
      const found = sets.find((it) => it.name === counterSet);
      if (!found) return `device ${name} consumes the unknown counter set ${counterSet}`;
      const unknown = Object.keys(counters).find((counter) => !Object.hasOwn(found.counters ?? {}, counter));
      if (unknown !== undefined)
        return `device ${name} consumes the unknown counter ${counterSet}/${unknown}`;
    }
  }
  return undefined;
}

function poolOf(node: Node, published: ResourceSlice[]): Pool[] {
  const reached = published.filter(({ spec }) =>
    spec.perDeviceNodeSelection ? spec.devices?.some((device) => reaches(node, device)) : reaches(node, spec),
  );
  // Kubernetes may go on using a superseded generation when the newer one is on another node. We do not.
  const generation = newestOf(published);
  const local = reached.filter((slice) => generationOf(slice) === generation);
  if (!local[0]) return [];
  const { driver, pool } = local[0].spec;
  const whollyLocal = local.length === pool.resourceSliceCount;
  const slices = whollyLocal ? local : published.filter((slice) => generationOf(slice) === generation);
  const faulty = (fault: string) => [
    { driver, name: pool.name, local: [], slices: [], fault: `pool ${driver}/${pool.name} is ${fault}` },
  ];
  if (slices.length !== pool.resourceSliceCount) {
    return faulty(
      `incomplete: generation ${generation} has ${slices.length} of ${pool.resourceSliceCount} slices`,
    );
  }
  const contradiction = contradictionIn(local, slices);
  if (contradiction) return faulty(`invalid: ${contradiction}`);
  return [
    {
      driver,
      name: pool.name,
      local: local.sort((a, b) => compare(a.metadata.name, b.metadata.name)),
      slices,
    },
  ];
}

/** The pools that the node reaches, in the order of search. Those that would keep a pod waiting come last. */
export function gatherPools(node: Node, slices: readonly ResourceSlice[]): Pool[] {
  const grouped = new Map<string, ResourceSlice[]>();
  for (const slice of slices) {
    const key = `${slice.spec.driver}/${slice.spec.pool.name}`;
    grouped.get(key)?.push(slice) ?? grouped.set(key, [slice]);
  }
  const waits = (pool: Pool) =>
    Number(devicesIn(pool.local).some((device) => device.bindingConditions?.length));
  return [...grouped.values()]
    .flatMap((published) => poolOf(node, published))
    .sort((a, b) => waits(a) - waits(b) || compare(a.driver, b.driver) || compare(a.name, b.name));
}
