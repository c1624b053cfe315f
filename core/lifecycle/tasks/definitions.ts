import { Container as Definition } from '../../../proto/gen/containerd/containers.ts';
import { linksOf, type Resource, snapshot } from '../../images/gc/labels.ts';
import type { Store } from '../../store/store.ts';
import type { Table } from '../../store/table.ts';

export type { Definition };

/** What containerd calls containers: a client's spec and the name of its snapshot, from which tasks are made. */
export class Definitions {
  readonly #store: Store;
  /** As protobuf. */
  readonly #table: Table<Uint8Array>;

  constructor(store: Store) {
    this.#store = store;
    this.#table = store.table('container-definitions');
  }

  find(namespace: string, id: string): Definition | undefined {
    const stored = this.#table.get(namespace, id);
    return stored && Definition.decode(stored);
  }

  list(namespace: string): Definition[] {
    return Array.from(this.#table.entries(namespace), ({ value }) => Definition.decode(value));
  }

  /** What garbage collection must leave them. */
  resources(namespace: string): Resource[] {
    return this.list(namespace).flatMap(({ snapshotter, snapshotKey, labels }) => [
      snapshot(snapshotter, snapshotKey),
      ...linksOf(labels),
    ]);
  }

  save(namespace: string, definition: Definition): void {
    this.#store.commit(() => this.#table.put(namespace, definition.id, Definition.encode(definition)));
  }

  remove(namespace: string, id: string): void {
    this.#store.commit(() => this.#table.remove(namespace, id));
  }
}
