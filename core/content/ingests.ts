import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { constants, copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DavitError } from '../base/errors.ts';
import type { Blobs } from './blobs.ts';
import { preciseNow } from './clock.ts';
import { digestOf, parseDigest } from './digest.ts';
import { type Expected, HashingWriter } from './writer.ts';

const ABANDONED_AFTER_MS = 24 * 60 * 60 * 1000;

export interface IngestStatus {
  namespace: string;
  ref: string;
  expected: Expected;
  offset: number;
  /** Both as `preciseNow` gives them. */
  startedAt: number;
  updatedAt: number;
}

export interface CommitOptions extends Expected {
  labels?: Record<string, string>;
  /** Leaves bytes that are not as expected for the next writer. */
  keepIfRefused?: boolean;
}

/** An unfinished blob, locked for its writer until `commit` or `close`. Await each call before the next. */
export interface Ingest<Committed> {
  readonly status: Readonly<IngestStatus>;
  /** How many bytes it holds, those of earlier writers included. */
  readonly offset: number;
  readonly digest: string;
  /** FailedPrecondition past the expected size. Do not reuse the chunk's memory. */
  write(chunk: Uint8Array): Promise<void>;
  /** Goes back to offset 0. */
  restart(): Promise<void>;
  /** Verifies and stores the blob, durably. Whether or not that succeeds, the ingest is gone. */
  commit(options?: CommitOptions): Promise<Committed>;
  /** Unlocks it and drops the bytes. */
  discard(): Promise<void>;
  /** Unlocks it and keeps the bytes for the next writer. Repeatable, also after `commit`. */
  close(): Promise<void>;
}

interface OpenOptions<Committed> {
  namespace: string;
  ref: string;
  expected: Expected;
  /** A file to start from, if the ingest is empty. */
  seed?: string;
  /** Leaves the size to be checked by `commit`, which may be given another. */
  elastic?: boolean;
  record(blob: { digest: string; size: number }, labels?: Record<string, string>): Committed;
}

/** Blobs on their way in, one folder for each namespace and ref. */
export class Ingests {
  readonly #root: string;
  readonly #blobs: Blobs;
  readonly #locked = new Map<string, IngestStatus>();

  constructor(root: string, blobs: Blobs) {
    this.#root = join(root, 'ingest');
    this.#blobs = blobs;
    mkdirSync(this.#root, { recursive: true, mode: 0o700 });
  }

  async open<T>({
    namespace,
    ref,
    expected: asked,
    record,
    seed,
    elastic,
  }: OpenOptions<T>): Promise<Ingest<T>> {
    const folder = this.#unlockedFolder(namespace, ref);
    const data = join(folder, 'data');
    mkdirSync(folder, { recursive: true });
    const now = preciseNow();
    const expected = { digest: asked.digest, size: asked.size };
    const earlier = this.#status(folder) ?? { offset: 0, startedAt: now, updatedAt: now };
    const status: IngestStatus = { ...earlier, namespace, ref, expected };
    const save = (): void => writeFileSync(join(folder, 'status.json'), JSON.stringify(status));
    save();
    this.#locked.set(folder, status);
    // If the seed is collected meanwhile, the writer simply has to send the bytes.
    if (seed && status.offset === 0) await copyFile(seed, data, constants.COPYFILE_FICLONE).catch(() => {});
    const writer = await HashingWriter.open(data, expected).catch((error) => {
      this.#locked.delete(folder);
      throw error;
    });
    status.offset = writer.offset;
    const touch = (): void => void Object.assign(status, { offset: writer.offset, updatedAt: preciseNow() });
    const finish = async (): Promise<void> => {
      await writer.close();
      if (existsSync(data)) save();
    };
    let closed: Promise<void> | undefined;
    const close = (): Promise<void> => (closed ??= finish().finally(() => this.#locked.delete(folder)));
    return {
      status,
      get offset() {
        return writer.offset;
      },
      get digest() {
        return writer.digest;
      },
      write: async (chunk) => {
        if (!elastic && writer.offset + chunk.length > (expected.size ?? Infinity)) {
          throw new DavitError('FailedPrecondition', `unexpected size: got over ${expected.size} bytes`);
        }
        await writer.write(chunk).finally(touch);
      },
      restart: () => writer.restart().finally(touch),
      commit: async ({ digest = expected.digest, size = expected.size, labels, keepIfRefused } = {}) => {
        if (closed) throw new DavitError('FailedPrecondition', 'this ingest is closed; open it again');
        try {
          const blob = { digest: await writer.verify({ digest, size }), size: writer.offset };
          return await this.#blobs.admit(data, blob.digest, () => record(blob, labels));
        } finally {
          if (!existsSync(data)) rmSync(folder, { recursive: true, force: true });
          else if (!keepIfRefused) this.#blobs.discard(folder);
          await close();
        }
      },
      discard: () => {
        if (!closed) this.#blobs.discard(folder);
        return close();
      },
      close,
    };
  }

  list(namespace: string): IngestStatus[] {
    return this.#folders()
      .flatMap((folder) => this.#locked.get(folder) ?? this.#status(folder) ?? [])
      .filter((status) => status.namespace === namespace);
  }

  /** Repeatable. Unavailable while it has a writer. */
  abort(namespace: string, ref: string): void {
    this.#blobs.discard(this.#unlockedFolder(namespace, ref));
  }

  /** Drops those that are unreadable, empty, or that nobody has written to for a day. */
  dropAbandoned(): void {
    for (const folder of this.#folders().filter((path) => !this.#locked.has(path))) {
      const status = this.#status(folder);
      const resumable = status?.offset && Date.now() - status.updatedAt < ABANDONED_AFTER_MS;
      if (!resumable) this.#blobs.discard(folder);
    }
  }

  #folders(): string[] {
    return readdirSync(this.#root).map((name) => join(this.#root, name));
  }

  #unlockedFolder(namespace: string, ref: string): string {
    if (!ref) throw new DavitError('InvalidArgument', 'an ingest needs a ref; give it any name');
    const folder = join(this.#root, parseDigest(digestOf(`${namespace}/${ref}`)).hex);
    if (!this.#locked.has(folder)) return folder;
    throw new DavitError('Unavailable', `ref ${JSON.stringify(ref)} is locked by another writer; try later`);
  }

  #status(folder: string): IngestStatus | undefined {
    try {
      const saved = JSON.parse(readFileSync(join(folder, 'status.json'), 'utf8'));
      const { size, mtimeMs } = statSync(join(folder, 'data'));
      // The offsets differ if the daemon ended while a writer had it.
      const updatedAt = saved.offset === size ? saved.updatedAt : mtimeMs;
      return { ...saved, offset: size, updatedAt };
    } catch {
      // Neither file is synced, so a crash can leave either one missing or cut.
      return undefined;
    }
  }
}
