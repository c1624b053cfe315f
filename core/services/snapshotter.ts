import type { Mount } from '../linux/mount.ts';

export type { Mount };
export type Labels = Record<string, string>;

/** Active snapshots are writable, views are read-only, and only committed ones can be parents. */
export type Kind = 'view' | 'active' | 'committed';

export interface Info {
  name: string;
  /** Empty when there is none. */
  parent: string;
  kind: Kind;
  labels: Labels;
  createdAt: Date;
  updatedAt: Date;
}

/** What a snapshot takes on disk, without its parents. */
export interface Usage {
  size: number;
  inodes: number;
}

/**
 * containerd's snapshotter contract. All kinds share one set of names per namespace. A missing snapshot
 * or parent is NotFound, and a name in use is AlreadyExists. A call that fails changes nothing.
 */
export interface Snapshotter {
  /**
   * True if a snapshot with no parent is one bind mount of a folder that `commit` can stack on a parent,
   * as an overlayfs layer. Layers are then unpacked side by side.
   */
  readonly stacksLayers?: boolean;

  /** Makes an active snapshot. `parent` is empty or committed, else InvalidArgument. */
  prepare(namespace: string, key: string, parent: string, labels?: Labels): Promise<Mount[]>;
  /** As `prepare`, but read-only and never committed. */
  view(namespace: string, key: string, parent: string, labels?: Labels): Promise<Mount[]>;
  /** FailedPrecondition for a committed snapshot. */
  mounts(namespace: string, key: string): Promise<Mount[]>;
  /**
   * Turns the active snapshot `key` into the committed `name`, with only the given labels.
   * FailedPrecondition for other kinds. `parent` needs `stacksLayers`, and a `key` that has none.
   */
  commit(namespace: string, name: string, key: string, labels?: Labels, parent?: string): Promise<void>;
  /** FailedPrecondition while it has children. The caller unmounts it first. */
  remove(namespace: string, key: string): Promise<void>;
  stat(namespace: string, key: string): Promise<Info>;
  /** Only labels change. Each field path is `labels` or `labels.KEY`; none means `labels`. */
  update(namespace: string, info: Pick<Info, 'name' | 'labels'>, fieldPaths?: string[]): Promise<Info>;
  usage(namespace: string, key: string): Promise<Usage>;
  list(namespace: string): Promise<Info[]>;
}
