import { DavitError } from '../../base/errors.ts';
import type { Labels } from '../../content/content.ts';
import type { Store } from '../../store/store.ts';
import type { Table } from '../../store/table.ts';
import { EXPIRE_LABEL, type Resource } from './labels.ts';

export interface Lease {
  id: string;
  labels: Labels;
  resources: Resource[];
  createdAt: Date;
}

interface LeaseRecord {
  labels: [string, string][];
  resources: Resource[];
  createdAt: number;
}

/** A lease for work in this process. It is not stored, so a crash ends it together with the work. */
export interface Hold {
  /** Add a resource before making or looking for it. */
  add(...resources: Resource[]): void;
  release(): void;
}

export interface LeaseEvents {
  grown(): void;
  released(): void;
}

/** Claims that keep resources, and all that they link to, from collection. */
export class Leases {
  readonly #store: Store;
  readonly #table: Table<LeaseRecord>;
  readonly #events: LeaseEvents;
  readonly #holds = new Set<{ namespace: string; resources: Resource[] }>();

  constructor(store: Store, events: LeaseEvents) {
    this.#store = store;
    this.#table = store.table('leases');
    this.#events = events;
  }

  hold(namespace: string): Hold {
    const held = { namespace, resources: [] as Resource[] };
    this.#holds.add(held);
    return {
      add: (...resources) => {
        held.resources.push(...resources);
        this.#events.grown();
      },
      release: () => {
        if (this.#holds.delete(held)) this.#events.released();
      },
    };
  }

  held(namespace: string): Resource[] {
    return [...this.#holds].flatMap((held) => (held.namespace === namespace ? held.resources : []));
  }

  create(namespace: string, id: string, labels: Labels = {}): void {
    if (this.#table.get(namespace, id)) {
      throw new DavitError('AlreadyExists', `lease ${JSON.stringify(id)} exists; choose another id`);
    }
    const record = { labels: Object.entries(labels), resources: [], createdAt: Date.now() };
    this.#store.commit(() => this.#table.put(namespace, id, record));
  }

  add(namespace: string, id: string, resource: Resource): void {
    const record = this.#table.get(namespace, id);
    if (!record) throw new DavitError('NotFound', `no lease ${JSON.stringify(id)}; create it first`);
    if (record.resources.some((held) => held.type === resource.type && held.id === resource.id)) return;
    const resources = [...record.resources, resource];
    this.#store.commit(() => this.#table.put(namespace, id, { ...record, resources }));
    this.#events.grown();
  }

  /** Repeatable. What it kept goes at the next collection. */
  remove(namespace: string, id: string): void {
    this.#store.commit(() => this.#table.remove(namespace, id));
  }

  list(namespace: string): Lease[] {
    return Array.from(this.#table.entries(namespace), ({ key, value }) => ({
      id: key,
      labels: Object.fromEntries(value.labels),
      resources: value.resources,
      createdAt: new Date(value.createdAt),
    }));
  }

  removeExpired(): void {
    for (const { namespace, key, value } of [...this.#table.entries()]) {
      if (Date.parse(new Map(value.labels).get(EXPIRE_LABEL) ?? '') <= Date.now())
        this.remove(namespace, key);
    }
  }
}
