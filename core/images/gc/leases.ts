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
  expiryChanged(): void;
}

const isSame = (a: Resource, b: Resource): boolean => a.type === b.type && a.id === b.id;

function toLease(id: string, { labels, resources, createdAt }: LeaseRecord): Lease {
  return { id, labels: Object.fromEntries(labels), resources, createdAt: new Date(createdAt) };
}

function expiryOf({ labels }: LeaseRecord): number {
  const time = Date.parse(new Map(labels).get(EXPIRE_LABEL) ?? '');
  return Number.isNaN(time) ? Infinity : time;
}

/** Claims that keep resources, and all that they link to, from collection. */
export class Leases {
  readonly #store: Store;
  readonly #table: Table<LeaseRecord>;
  readonly #events: LeaseEvents;
  readonly #holds = new Set<{ namespace: string; resources: Resource[] }>();
  #users: ((namespace: string) => Resource[]) | undefined;
  readonly #spared = new Map<string, Map<string, Resource>>();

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

  /** Keeps what a client made under no lease until `endSparing`, so that it has time to link to it. */
  spare(namespace: string, resource: Resource): void {
    const spared = this.#spared.get(namespace) ?? new Map();
    this.#spared.set(namespace, spared.set(`${resource.type} ${resource.id}`, resource));
    this.#events.grown();
  }

  /** What the stored leases list, and what is spared. */
  claimed(namespace: string): Resource[] {
    const leased = this.list(namespace).flatMap(({ resources }) => resources);
    return [...leased, ...(this.#spared.get(namespace)?.values() ?? [])];
  }

  endSparing(namespace: string): void {
    this.#spared.delete(namespace);
  }

  /** Sets where to learn what clients' containers use. Call it before the first collection. */
  trackUsers(users: (namespace: string) => Resource[]): void {
    this.#users = users;
  }

  used(namespace: string): Resource[] {
    return this.#users?.(namespace) ?? [];
  }

  held(namespace: string): Resource[] {
    return [...this.#holds].flatMap((held) => (held.namespace === namespace ? held.resources : []));
  }

  create(namespace: string, id: string, labels: Labels = {}): void {
    if (this.#table.get(namespace, id)) {
      throw new DavitError('AlreadyExists', `lease ${JSON.stringify(id)} exists; choose another id`);
    }
    const expiry = labels[EXPIRE_LABEL];
    if (expiry !== undefined && Number.isNaN(Date.parse(expiry))) {
      throw new DavitError(
        'InvalidArgument',
        `label ${EXPIRE_LABEL} must be a time such as 2030-01-31T12:00:00Z`,
      );
    }
    const record = { labels: Object.entries(labels), resources: [], createdAt: Date.now() };
    this.#store.commit(() => this.#table.put(namespace, id, record));
    if (expiry) this.#events.expiryChanged();
  }

  /** NotFound if there is none. */
  get(namespace: string, id: string): Lease {
    return toLease(id, this.#require(namespace, id));
  }

  add(namespace: string, id: string, resource: Resource): void {
    const record = this.#require(namespace, id);
    if (record.resources.some((held) => isSame(held, resource))) return;
    const resources = [...record.resources, resource];
    this.#store.commit(() => this.#table.put(namespace, id, { ...record, resources }));
    this.#events.grown();
  }

  /** Repeatable. */
  drop(namespace: string, id: string, resource: Resource): void {
    const record = this.#require(namespace, id);
    const resources = record.resources.filter((held) => !isSame(held, resource));
    this.#store.commit(() => this.#table.put(namespace, id, { ...record, resources }));
  }

  /** Repeatable. What it kept goes at the next collection. */
  remove(namespace: string, id: string): void {
    this.#store.commit(() => this.#table.remove(namespace, id));
  }

  list(namespace: string): Lease[] {
    return Array.from(this.#table.entries(namespace), ({ key, value }) => toLease(key, value));
  }

  /** Infinity if no lease expires. */
  nextExpiry(): number {
    return [...this.#table.entries()].reduce(
      (first, { value }) => Math.min(first, expiryOf(value)),
      Infinity,
    );
  }

  removeExpired(): void {
    for (const { namespace, key, value } of [...this.#table.entries()]) {
      if (expiryOf(value) <= Date.now()) this.remove(namespace, key);
    }
  }

  #require(namespace: string, id: string): LeaseRecord {
    const record = this.#table.get(namespace, id);
    if (record) return record;
    throw new DavitError('NotFound', `no lease ${JSON.stringify(id)} in namespace ${namespace}`);
  }
}
