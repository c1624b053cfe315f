import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { DavitError } from '../base/errors.ts';
import type { Paths } from '../base/paths.ts';
import type { Store } from '../store/store.ts';
import type { Table } from '../store/table.ts';
import { Blobs } from './blobs.ts';
import { preciseNow } from './clock.ts';
import { digestOf, hasDigest, parseDigest } from './digest.ts';
import { type Ingest, type IngestStatus, Ingests } from './ingests.ts';
import { contentRoot } from './layout.ts';
import type { Expected } from './writer.ts';

export type Labels = Record<string, string>;
export type BlobWriter = Ingest<BlobInfo>;

export interface BlobId {
  digest: string;
  size: number;
}

export interface BlobInfo extends BlobId {
  labels: Labels;
  /** Both as `preciseNow` gives them. */
  createdAt: number;
  updatedAt: number;
}

/** Labels are pairs because any text, `__proto__` too, can be a key. */
interface BlobRecord {
  size: number;
  labels: [string, string][];
  createdAt: number;
  updatedAt: number;
}

function toInfo(digest: string, { size, labels, createdAt, updatedAt }: BlobRecord): BlobInfo {
  return { digest, size, labels: Object.fromEntries(labels), createdAt, updatedAt };
}

export type ContentWatcher = (namespace: string, digests: string[]) => void;

/** Verified blobs by digest. A namespace sees only those it has a record of; the files are shared. */
export class ContentStore {
  readonly #store: Store;
  readonly #records: Table<BlobRecord>;
  readonly #blobs: Blobs;
  readonly #ingests: Ingests;
  readonly #watchers: ContentWatcher[] = [];

  constructor({ store, paths }: { store: Store; paths: Paths }) {
    const root = contentRoot(paths);
    this.#store = store;
    this.#records = store.table('content');
    this.#blobs = new Blobs(root);
    this.#ingests = new Ingests(root, this.#blobs);
  }

  /** The watcher is told of each blob that a namespace gains, loses or labels. */
  watch(watcher: ContentWatcher): void {
    this.#watchers.push(watcher);
  }

  /** Whether the namespace has a record of the blob, and its file is there. */
  has(namespace: string, digest: string): boolean {
    const record = this.#records.get(namespace, digest);
    return record !== undefined && this.#blobs.size(digest) === record.size;
  }

  info(namespace: string, digest: string): BlobInfo | undefined {
    const record = this.#records.get(namespace, digest);
    return record && toInfo(digest, record);
  }

  list(namespace: string): BlobInfo[] {
    return Array.from(this.#records.entries(namespace), ({ key, value }) => toInfo(key, value));
  }

  namespaces(): string[] {
    return [...new Set(Array.from(this.#records.entries(), ({ namespace }) => namespace))];
  }

  /** The blob's file, for reading only. */
  path(namespace: string, digest: string): string {
    this.#require(namespace, digest);
    return this.#blobs.path(digest);
  }

  /** For small blobs, such as manifests: blocks, and checks the digest again. */
  read(namespace: string, digest: string): Buffer {
    const path = this.path(namespace, digest);
    const bytes = readFileSync(path);
    if (hasDigest(bytes, digest)) return bytes;
    this.#blobs.discard(path);
    throw new DavitError('DataLoss', `blob ${digest} was damaged on disk; pull its image again`);
  }

  /** If any namespace has this blob, lets `namespace` see it too. Says whether it now does. */
  adopt(namespace: string, blob: BlobId): boolean {
    if (this.#blobs.size(blob.digest) !== blob.size) return false;
    if (!this.#records.get(namespace, blob.digest)) this.#record(namespace, blob);
    return true;
  }

  /** Opens or resumes the ingest `ref`. Unavailable while another writer has it. */
  writer(namespace: string, ref: string, expected: Expected = {}): Promise<BlobWriter> {
    const record = (blob: BlobId, labels?: Labels): BlobInfo => this.#record(namespace, blob, labels);
    return this.#ingests.open({ namespace, ref, expected, record });
  }

  /** As containerd's clients expect: it starts out full if another namespace has the blob, and may grow past it. */
  sharingWriter(namespace: string, ref: string, expected: Expected): Promise<BlobWriter> {
    const { digest, size } = expected;
    const seed = digest && size && this.#blobs.size(digest) === size ? this.#blobs.path(digest) : undefined;
    const record = (blob: BlobId, labels?: Labels): BlobInfo => this.#record(namespace, blob, labels);
    return this.#ingests.open({ namespace, ref, expected, record, seed, elastic: true });
  }

  /** Stores a blob that is already in memory. */
  async put(namespace: string, bytes: Uint8Array, digest: string = digestOf(bytes)): Promise<BlobId> {
    const blob = { digest, size: bytes.length };
    if (this.adopt(namespace, blob)) return blob;
    const writer = await this.writer(namespace, `put-${randomUUID()}`, blob);
    try {
      await writer.write(bytes);
      await writer.commit();
      return blob;
    } finally {
      await writer.close();
    }
  }

  ingests(namespace: string): IngestStatus[] {
    return this.#ingests.list(namespace);
  }

  abort(namespace: string, ref: string): void {
    this.#ingests.abort(namespace, ref);
  }

  /** Sets the given labels and keeps the others. An empty value removes a label. */
  label(namespace: string, digest: string, labels: Labels): BlobInfo {
    return this.#record(namespace, { digest, size: this.#require(namespace, digest).size }, labels);
  }

  /** Repeatable. The files stay until `prune`. */
  remove(namespace: string, digests: string[]): void {
    this.#store.commit(() => {
      for (const digest of digests) this.#records.remove(namespace, digest);
    });
    for (const watcher of this.#watchers) watcher(namespace, digests);
  }

  /** Deletes abandoned ingests and the files that no namespace has a record of. Safe at any time. */
  async prune(): Promise<void> {
    this.#ingests.dropAbandoned();
    await this.#blobs.removeExcept(new Set(this.#sizes().keys()));
  }

  usage(): { bytes: number; inodes: number } {
    const sizes = [...this.#sizes().values()];
    return { bytes: sizes.reduce((sum, size) => sum + size, 0), inodes: sizes.length };
  }

  #sizes(): Map<string, number> {
    return new Map(Array.from(this.#records.entries(), ({ key, value }) => [key, value.size]));
  }

  #require(namespace: string, digest: string): BlobRecord {
    parseDigest(digest);
    const record = this.#records.get(namespace, digest);
    if (record) return record;
    throw new DavitError('NotFound', `blob ${digest} is not in namespace ${namespace}; pull its image again`);
  }

  #record(namespace: string, { digest, size }: BlobId, labels: Labels = {}): BlobInfo {
    const old = this.#records.get(namespace, digest);
    const merged = [...new Map([...(old?.labels ?? []), ...Object.entries(labels)])];
    const now = preciseNow();
    const kept = merged.filter(([, value]) => value !== '');
    const record = { size, labels: kept, createdAt: old?.createdAt ?? now, updatedAt: now };
    this.#store.commit(() => this.#records.put(namespace, digest, record));
    for (const watcher of this.#watchers) watcher(namespace, [digest]);
    return toInfo(digest, record);
  }
}
