// Which pod holds which devices. A reservation is on disk before anyone is told of it.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError, prefixed, requireFormat } from 'davit/sdk';
import { open, type RootDatabase } from 'lmdb';
import type { Grant } from './api.ts';
import { Chooser } from './choose.ts';
import type { Device, Endpoint } from './endpoint.ts';
import { type PodIdentity, type PodObject, peakOf, type Request, requestsOf } from './requests.ts';

export const BOOT_ID: string = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();

export interface Allocation extends Request {
  devices: Pick<Device, 'id' | 'numaNodes'>[];
  needsPreStart: boolean;
  grant: Grant;
  /** What Allocate set up does not outlive the boot in which it was called. */
  bootId: string;
}

export interface Reservation {
  version: 1;
  pod: PodIdentity;
  allocations: Allocation[];
}

export class Reservations {
  readonly #db: RootDatabase<Reservation, string>;
  readonly #endpoints: ReadonlyMap<string, Endpoint>;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(endpoints: ReadonlyMap<string, Endpoint>) {
    const folder = prefixed('/var/lib/davit/plugins/device-plugins');
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    requireFormat(folder, 1);
    this.#db = open({ path: join(folder, 'reservations.mdb'), encoding: 'json', overlappingSync: false });
    this.#endpoints = endpoints;
  }

  get(uid: string): Reservation | undefined {
    return uid ? this.#db.get(uid) : undefined;
  }

  all(): Reservation[] {
    return [...this.#db.getRange().map(({ value }) => value)];
  }

  /** Gives why the pod must wait, or nothing once it holds all of its devices. */
  reserve(object: PodObject, signal: AbortSignal): Promise<string | undefined> {
    const { uid, name, namespace } = object.metadata;
    const requests = requestsOf(object);
    return this.#inTurn(async () => {
      if (this.get(uid)) return undefined;
      try {
        const allocations = await this.#allocate(requests, signal);
        await this.#db.put(uid, { version: 1, pod: { uid, name, namespace }, allocations });
        return undefined;
      } catch (error) {
        if (error instanceof DavitError) return error.message;
        throw error;
      }
    });
  }

  /** Replaces the allocation of the same container and resource, unless the pod has been released. */
  replace(uid: string, renewed: Allocation): Promise<void> {
    return this.#inTurn(async () => {
      const held = this.get(uid);
      if (!held) return;
      const allocations = held.allocations.map((each) =>
        each.container === renewed.container && each.resource === renewed.resource ? renewed : each,
      );
      await this.#db.put(uid, { ...held, allocations });
    });
  }

  release(uid: string): Promise<boolean> {
    return this.#inTurn(async () => this.get(uid) !== undefined && this.#db.remove(uid));
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(work);
    this.#queue = done.catch(() => {});
    return done;
  }

  async #allocate(requests: Request[], signal: AbortSignal): Promise<Allocation[]> {
    // Every resource is counted first, so that a pod that must wait makes no plugin set a device up.
    const resources = [...new Set(requests.map(({ resource }) => resource))];
    const offers = resources.map((resource) => this.#offer(resource, peakOf(requests, resource)));
    const allocations: Allocation[] = [];
    for (const { endpoint, chooser } of offers) {
      for (const request of requests.filter(({ resource }) => resource === endpoint.resource)) {
        const devices = (await chooser.choose(request)).map(({ id, numaNodes }) => ({ id, numaNodes }));
        const grant = await endpoint.allocate(
          devices.map(({ id }) => id),
          signal,
        );
        allocations.push({
          ...request,
          devices,
          grant,
          bootId: BOOT_ID,
          needsPreStart: endpoint.options.needsPreStart,
        });
      }
    }
    return allocations;
  }

  #offer(resource: string, count: number): { endpoint: Endpoint; chooser: Chooser } {
    const endpoint = this.#endpoints.get(resource);
    if (!endpoint?.isConnected)
      throw new DavitError('Unavailable', `no device plugin is registered for ${resource}`);
    const others = this.all().flatMap(({ allocations }) => allocations);
    const held = new Set(
      others.flatMap((other) => (other.resource === resource ? other.devices.map(({ id }) => id) : [])),
    );
    const healthy = endpoint.devices.filter((device) => device.healthy);
    const free = healthy.filter(({ id }) => !held.has(id));
    if (free.length >= count) return { endpoint, chooser: new Chooser(endpoint, free) };
    const state = `${free.length} free of ${healthy.length} healthy`;
    throw new DavitError('ResourceExhausted', `insufficient ${resource}: needs ${count}, with ${state}`);
  }
}
