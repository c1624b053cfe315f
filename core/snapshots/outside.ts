import { codeOf, wrap } from '../base/errors.ts';
import type { Store } from '../store/store.ts';
import type { Table } from '../store/table.ts';
import {
  type Info,
  type Labels,
  type Mount,
  type Snapshotter,
  UNPACK_LABEL,
  type Usage,
} from './contract.ts';

/** What garbage collection needs to know of a snapshot. */
export type Outline = Pick<Info, 'name' | 'parent' | 'kind' | 'labels'>;

/** Labels are pairs, as in the built-in snapshotters' records. */
type StoredOutline = Omit<Outline, 'labels'> & { labels: [string, string][] };

/** One namespace's changes since the daemon started. */
interface Activity {
  begun: number;
  ended: number;
  /** The scratch snapshots of unpacks under way. */
  unpacking: Set<string>;
}

/**
 * A snapshotter in another process. Its last listing is stored, and dropped before any change, so that
 * garbage collection need not start a plugin to learn that there is nothing to do.
 */
export class OutsideSnapshotter implements Snapshotter {
  readonly #name: string;
  readonly #remote: Snapshotter;
  readonly #store: Store;
  readonly #listings: Table<StoredOutline[]>;
  readonly #activity = new Map<string, Activity>();

  constructor(name: string, remote: Snapshotter, store: Store) {
    this.#name = name;
    this.#remote = remote;
    this.#store = store;
    this.#listings = store.table('snapshot-listings');
  }

  prepare(namespace: string, key: string, parent: string, labels?: Labels): Promise<Mount[]> {
    return this.#create('prepare', [namespace, key, parent, labels]);
  }

  view(namespace: string, key: string, parent: string, labels?: Labels): Promise<Mount[]> {
    return this.#create('view', [namespace, key, parent, labels]);
  }

  commit(namespace: string, name: string, key: string, labels?: Labels, parent?: string): Promise<void> {
    return this.#change(namespace, () => this.#remote.commit(namespace, name, key, labels, parent));
  }

  remove(namespace: string, key: string): Promise<void> {
    this.#activityIn(namespace).unpacking.delete(key);
    return this.#change(namespace, () => this.#remote.remove(namespace, key));
  }

  update(namespace: string, info: Pick<Info, 'name' | 'labels'>, fieldPaths?: string[]): Promise<Info> {
    return this.#change(namespace, () => this.#remote.update(namespace, info, fieldPaths));
  }

  mounts(namespace: string, key: string): Promise<Mount[]> {
    return this.#remote.mounts(namespace, key).catch(this.#blame);
  }

  stat(namespace: string, key: string): Promise<Info> {
    return this.#remote.stat(namespace, key).catch(this.#blame);
  }

  usage(namespace: string, key: string): Promise<Usage> {
    return this.#remote.usage(namespace, key).catch(this.#blame);
  }

  list(namespace: string): Promise<Info[]> {
    return this.#remote.list(namespace).catch(this.#blame);
  }

  /** Lists a namespace, without a call if nothing has changed, and removes what crashed unpacks left in it. */
  async survey(namespace: string): Promise<Outline[]> {
    const { unpacking } = this.#activityIn(namespace);
    const kept: Outline[] = [];
    for (const snapshot of await this.#listing(namespace)) {
      const { name, kind, labels } = snapshot;
      if (kind === 'committed' || !(UNPACK_LABEL in labels) || unpacking.has(name)) kept.push(snapshot);
      else {
        await this.remove(namespace, name).catch((error: unknown) => {
          if (codeOf(error) !== 'NotFound') throw error;
        });
      }
    }
    return kept;
  }

  /** Stores the listings that this daemon has outdated. A failure costs the next one a call. */
  async rememberListings(): Promise<void> {
    const changed = [...this.#activity].filter(([, { begun }]) => begun > 0);
    await Promise.allSettled(changed.map(([namespace]) => this.#listing(namespace)));
  }

  async #listing(namespace: string): Promise<Outline[]> {
    const stored = this.#listings.get(namespace, this.#name);
    if (stored) return stored.map((each) => ({ ...each, labels: Object.fromEntries(each.labels) }));
    const activity = this.#activityIn(namespace);
    const endedBefore = activity.ended;
    const listed = await this.list(namespace);
    // Only if no change overlapped the call.
    if (activity.begun === endedBefore) {
      const outlines = listed.map(({ name, parent, kind, labels }) => ({
        name,
        parent,
        kind,
        labels: Object.entries(labels),
      }));
      this.#store.commit(() => this.#listings.put(namespace, this.#name, outlines));
    }
    return listed;
  }

  async #create(how: 'prepare' | 'view', args: Parameters<Snapshotter['prepare']>): Promise<Mount[]> {
    const [namespace, key, , labels = {}] = args;
    const { unpacking } = this.#activityIn(namespace);
    if (UNPACK_LABEL in labels) unpacking.add(key);
    try {
      return await this.#change(namespace, () => this.#remote[how](...args));
    } catch (error) {
      // The snapshot may exist all the same, if only the reply was lost.
      if (codeOf(error) !== 'AlreadyExists') unpacking.delete(key);
      throw error;
    }
  }

  async #change<T>(namespace: string, call: () => Promise<T>): Promise<T> {
    if (this.#listings.get(namespace, this.#name)) {
      this.#store.commit(() => this.#listings.remove(namespace, this.#name));
    }
    const activity = this.#activityIn(namespace);
    activity.begun++;
    try {
      return await call().catch(this.#blame);
    } finally {
      activity.ended++;
    }
  }

  readonly #blame = (error: unknown): never => {
    throw wrap(`snapshotter ${this.#name}`, error);
  };

  #activityIn(namespace: string): Activity {
    const activity = this.#activity.get(namespace) ?? { begun: 0, ended: 0, unpacking: new Set<string>() };
    this.#activity.set(namespace, activity);
    return activity;
  }
}
