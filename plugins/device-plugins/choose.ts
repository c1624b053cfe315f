// Picks the devices for each of a pod's requests.
import type { Device, Endpoint } from './endpoint.ts';
import type { Request } from './requests.ts';

/** Nodes already in use come first, then the fullest that has enough, then the emptiest. */
function byLocality(candidates: Device[], taken: Device[], count: number): Device[] {
  const nodeOf = ({ numaNodes }: Device): string => numaNodes.join();
  const inUse = new Set(taken.map(nodeOf));
  const groups = new Map<string, Device[]>();
  for (const device of candidates) {
    const group = groups.get(nodeOf(device));
    if (group) group.push(device);
    else groups.set(nodeOf(device), [device]);
  }
  const rank = ([node, { length }]: [string, Device[]]): number => {
    if (inUse.has(node)) return 0;
    return length >= count ? length : 2 * candidates.length - length + 1;
  };
  return [...groups].sort((a, b) => rank(a) - rank(b)).flatMap(([, devices]) => devices);
}

/** One pod's view of one resource. Ask in starting order, and for no more than the free devices can cover. */
export class Chooser {
  readonly #endpoint: Endpoint;
  #free: Device[];
  /** Left by the pod's init containers. */
  #reusable: Device[] = [];

  constructor(endpoint: Endpoint, free: Device[]) {
    this.#endpoint = endpoint;
    this.#free = free;
  }

  async choose({ count, init }: Request): Promise<Device[]> {
    const reused = this.#reusable.slice(0, count);
    const fresh = new Set(reused.length < count ? await this.#fresh(reused, count) : []);
    this.#free = this.#free.filter((device) => !fresh.has(device));
    this.#reusable = init ? [...this.#reusable, ...fresh] : this.#reusable.slice(count);
    return [...reused, ...fresh];
  }

  async #fresh(reused: Device[], count: number): Promise<Device[]> {
    const ids = (devices: Device[]): string[] => devices.map(({ id }) => id);
    const choice = { available: ids([...reused, ...this.#free]), required: ids(reused), count };
    // Only a wish: it may name too few devices, or ones that were not offered.
    const wished = new Set(await this.#endpoint.preferred(choice));
    const preferred = this.#free.filter(({ id }) => wished.has(id));
    const others = this.#free.filter(({ id }) => !wished.has(id));
    const missing = count - reused.length;
    const rest = byLocality(others, [...reused, ...preferred], missing - preferred.length);
    return [...preferred, ...rest].slice(0, missing);
  }
}
