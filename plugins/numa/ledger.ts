// Who holds which CPUs. The shared pool is all the rest, and is never empty.
import { type Container, DavitError, type Pod } from 'davit/sdk';
import { place } from './placement.ts';
import type { Request } from './request.ts';
import { type Cpu, memoryNodes, type Topology } from './topology.ts';

export interface Holder {
  id: string;
  name: string;
  pod: { id: string; name: string; namespace: string; uid: string };
  cpus: number[];
  memoryNodes: number[];
}

/** The answer to the query `assignments`. */
export interface Assignments {
  allocatable: number[];
  reserved: number[];
  shared: number[];
  containers: Holder[];
}

export interface Claim {
  pod: Pod;
  container: Container;
  request: Request;
}

export class Ledger {
  readonly topology: Topology;
  readonly holders: Map<string, Holder & { guaranteed: boolean }> = new Map();
  readonly #reserved: number[];

  constructor(topology: Topology, reserved: number[]) {
    this.topology = topology;
    this.#reserved = reserved;
  }

  shared(): number[] {
    const held = new Set([...this.holders.values()].flatMap(({ cpus }) => cpus));
    return this.topology.cpus.map(({ id }) => id).filter((id) => !held.has(id));
  }

  assign(claim: Claim, deviceNodes: number[]): Holder {
    const { count, source } = claim.request;
    const free = this.#free();
    const spare = this.#spare();
    if (count > spare) {
      const kept = spare < free.length ? '; one more must stay in the shared pool' : '';
      const cause = `asks for ${count}, but only ${spare} can be given${kept}; see davit numa topology`;
      throw new DavitError('ResourceExhausted', `${source} ${cause}`);
    }
    const room = { topology: this.topology, allocatable: this.#allocatable(), free };
    return this.#record(claim, place(room, claim.request, deviceNodes));
  }

  /** Lets a container keep the CPUs that it is on, if they could have been given to it. */
  adopt(claim: Claim, cpus: number[]): boolean {
    const free = new Set(this.#free().map(({ id }) => id));
    const fits =
      cpus.length === claim.request.count && cpus.length <= this.#spare() && cpus.every((id) => free.has(id));
    if (fits) this.#record(claim, cpus);
    return fits;
  }

  assignments(): Assignments {
    return {
      allocatable: this.#allocatable().map(({ id }) => id),
      reserved: this.#reserved,
      shared: this.shared(),
      containers: [...this.holders.values()].map(({ guaranteed: _, ...holder }) => holder),
    };
  }

  #allocatable(): Cpu[] {
    return this.topology.cpus.filter(({ id }) => !this.#reserved.includes(id));
  }

  #free(): Cpu[] {
    const shared = new Set(this.shared());
    return this.#allocatable().filter(({ id }) => shared.has(id));
  }

  #spare(): number {
    return Math.min(this.#free().length, this.shared().length - 1);
  }

  #record({ pod, container: { id, name }, request }: Claim, cpus: number[]): Holder {
    const holder = {
      id,
      name,
      pod: { id: pod.id, name: pod.name, namespace: pod.namespace, uid: pod.uid },
      cpus,
      memoryNodes: memoryNodes(this.topology, cpus),
      guaranteed: request.guaranteed,
    };
    this.holders.set(id, holder);
    return holder;
  }
}
