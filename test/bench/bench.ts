// What a row is given. A row is a file in rows/ whose default export takes a Bench; it has a machine to itself.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { type ContainerdOptions, startContainerd } from '../support/containerd.ts';
import { busybox, type DaemonOptions, type Registry, startDaemon, startRegistry } from '../support/index.ts';
import type { RuntimeOptions, RuntimeProcess } from '../support/runtime-process.ts';
import { scratch } from '../support/tools.ts';
import { Client } from './client.ts';
import type { Figure } from './figures.ts';

export type SideName = 'davit' | 'containerd';
export type BySide<T> = Partial<Record<SideName, T>>;

export interface Side {
  name: SideName;
  daemon: RuntimeProcess;
  client: Client;
  /** Busybox, already pulled. */
  image: string;
  stop(): Promise<void>;
}

export interface SideOptions extends RuntimeOptions {
  /** Debian's runc, unless given. */
  ociRuntime?: string;
  davit?: DaemonOptions;
  containerd?: Partial<ContainerdOptions>;
}

export const RUNC = '/usr/sbin/runc';

let networks = 0;

/** The same chain for every daemon, on a bridge and a subnet of its own. */
export function network() {
  const number = ++networks;
  const ipam = {
    type: 'host-local',
    dataDir: join(scratch(), 'leases'),
    ranges: [[{ subnet: `10.${number}.0.0/16` }]],
    routes: [{ dst: '0.0.0.0/0' }],
  };
  const bridge = { type: 'bridge', bridge: `bench${number}`, isGateway: true, ipam };
  const portmap = { type: 'portmap', capabilities: { portMappings: true } };
  return { cniVersion: '1.0.0', name: 'bench', plugins: [bridge, portmap] };
}

export class Bench {
  /** The sides to measure: both, or the one that `--only` names. */
  readonly names: SideName[];
  #registry: Promise<{ registry: Registry; image: string }> | undefined;

  constructor(
    readonly quick: boolean,
    only: SideName | undefined,
    readonly report: (figure: Figure) => void,
  ) {
    this.names = only ? [only] : ['davit', 'containerd'];
  }

  /** A count or a size, for a full run and for a quick one. */
  size(full: number, quick: number): number {
    return this.quick ? quick : full;
  }

  /** The registry, and the reference of busybox in it. */
  registry(): Promise<{ registry: Registry; image: string }> {
    this.#registry ??= startRegistry().then(async (registry) => ({
      registry,
      image: await registry.push('busybox:latest', busybox()),
    }));
    return this.#registry;
  }

  /** Starts one daemon. It ends with the row, unless it is stopped sooner. */
  async start(name: SideName, options: SideOptions = {}): Promise<Side> {
    const { ociRuntime = RUNC, davit, containerd, ...common } = options;
    const { registry, image } = await this.registry();
    const files = { 'etc/cni/net.d/10-bench.conflist': JSON.stringify(network()), ...common.files };
    const config = `oci_runtime = "${ociRuntime}"\n${davit?.config ?? ''}`;
    const daemon = await (name === 'davit'
      ? startDaemon({ ...common, files, ...davit, config })
      : startContainerd({ ...common, files, registry, runc: ociRuntime, ...containerd }));
    const client = new Client(daemon.socket);
    await client.pull(image);
    // Otherwise a daemon's first fsync pays for what setting up has written.
    execFileSync('sync', ['--file-system', daemon.prefix]);
    const stop = async () => {
      client.close();
      await daemon.stop();
    };
    return { name, daemon, client, image, stop };
  }

  async startSides(options?: SideOptions): Promise<Side[]> {
    const sides = [];
    for (const name of this.names) sides.push(await this.start(name, options));
    return sides;
  }
}

/** Measures each side in turn, swapping the order every round, and drops the warm-up rounds. */
export async function alternate<S extends { name: string }, T>(
  sides: S[],
  { rounds, warmUp = 0 }: { rounds: number; warmUp?: number },
  measure: (side: S) => Promise<T>,
): Promise<Partial<Record<S['name'], T[]>>> {
  const samples: Record<string, T[]> = Object.fromEntries(sides.map(({ name }) => [name, []]));
  for (let round = -warmUp; round < rounds; round++) {
    for (const side of round % 2 ? sides.toReversed() : sides) {
      const sample = await measure(side);
      if (round >= 0) samples[side.name]?.push(sample);
    }
  }
  return samples as Record<S['name'], T[]>;
}

/** One field of each side's samples. */
export function pick<K extends string>(samples: BySide<Record<K, number>[]>, field: K): BySide<number[]> {
  return Object.fromEntries(
    Object.entries(samples).map(([name, all]) => [name, all.map((one) => one[field])]),
  );
}

/** How many milliseconds the work takes. */
export async function timed(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Does the work `count` times, `width` at a time. */
export async function inParallel(count: number, width: number, work: (index: number) => Promise<unknown>) {
  let next = 0;
  const worker = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: width }, worker));
}
