// Manifests, chunks, and for each whole file the list of its chunks; all named by sha256.
import { createHash, randomUUID } from 'node:crypto';
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { DavitError, prefixed } from 'davit/sdk';
import { chunksOf } from './chunks.ts';
import type { Config } from './config.ts';
import { decodeManifest } from './format.ts';
import { closing } from './handles.ts';
import type { Resource } from './resource.ts';

type Shelf = 'manifests' | 'files' | 'chunks';

const HASH_BYTES = 32;
const AGAIN = 'run `davit continuity build` on a tree that has it';

const sha256 = (data: Uint8Array): string => createHash('sha256').update(data).digest('hex');
const hexOf = (digest: string): string => digest.slice('sha256:'.length);
export const isDigest = (text: string): boolean => /^sha256:[0-9a-f]{64}$/.test(text);

/** Writers need no lock: each entry appears whole, by a rename. Readers check all that they read. */
export class Store {
  readonly #root: string;

  constructor({ root_path }: Config) {
    this.#root = root_path ?? prefixed('/var/lib/davit/plugins/continuity');
  }

  async putManifest(bytes: Uint8Array): Promise<string> {
    const hex = sha256(bytes);
    await this.#put('manifests', (draft) => {
      writeFileSync(draft, bytes, { flush: true });
      return hex;
    });
    return `sha256:${hex}`;
  }

  manifest(digest: string): Resource[] {
    const path = this.#path('manifests', hexOf(digest));
    const advice = 'add it with `davit continuity build` or `import`';
    if (!statSync(path, { throwIfNoEntry: false }))
      throw new DavitError('NotFound', `there is no manifest ${digest}; ${advice}`);
    const bytes = readFileSync(path);
    if (sha256(bytes) === hexOf(digest)) return decodeManifest(bytes, digest);
    throw new DavitError('DataLoss', `the stored manifest ${digest} is damaged; ${advice}`);
  }

  /** Gives the digest of the whole file. */
  async putFile(blocks: AsyncIterable<Buffer>): Promise<string> {
    const hex = await this.#put('files', async (list) => {
      const whole = createHash('sha256');
      writeFileSync(list, '');
      for await (const chunk of chunksOf(blocks)) {
        whole.update(chunk);
        appendFileSync(list, await this.#putChunk(chunk), 'hex');
      }
      return whole.digest('hex');
    });
    return `sha256:${hex}`;
  }

  /** The digest that the file's data is stored under. */
  locate({ digests }: Resource): string {
    const stored = digests.find(
      (digest) => isDigest(digest) && existsSync(this.#path('files', hexOf(digest))),
    );
    if (stored) return stored;
    throw new DavitError('NotFound', `its data is not in the store; ${AGAIN}`);
  }

  /** Throws at the end if the chunks were not that file. */
  async readFile(file: Resource, take: (chunk: Buffer) => void): Promise<void> {
    const hex = hexOf(this.locate(file));
    const whole = createHash('sha256');
    let size = 0;
    await closing(openSync(this.#path('files', hex), 'r'), (list) => {
      for (const name = Buffer.alloc(HASH_BYTES); readSync(list, name) === HASH_BYTES; ) {
        const chunk = this.#chunk(name.toString('hex'));
        whole.update(chunk);
        size += chunk.length;
        take(chunk);
      }
    });
    if (whole.digest('hex') !== hex || size !== file.size)
      throw new DavitError('DataLoss', `its stored data does not match the manifest; ${AGAIN}`);
  }

  #chunk(hex: string): Buffer {
    const path = this.#path('chunks', hex);
    const chunk = existsSync(path) ? readFileSync(path) : undefined;
    if (chunk && sha256(chunk) === hex) return chunk;
    // Or the next build would take it for good.
    rmSync(path, { force: true });
    throw new DavitError('DataLoss', `a chunk of its data is damaged or gone; ${AGAIN}`);
  }

  async #putChunk(chunk: Buffer): Promise<string> {
    const hex = sha256(chunk);
    if (statSync(this.#path('chunks', hex), { throwIfNoEntry: false })?.size === chunk.length) return hex;
    return this.#put('chunks', (draft) => {
      writeFileSync(draft, chunk);
      return hex;
    });
  }

  /** `write` gives the name of what it wrote. */
  async #put(shelf: Shelf, write: (draft: string) => string | Promise<string>): Promise<string> {
    const draft = join(this.#root, 'drafts', randomUUID());
    // The data may be of files that only their owners could read.
    mkdirSync(dirname(draft), { recursive: true, mode: 0o700 });
    try {
      const hex = await write(draft);
      mkdirSync(dirname(this.#path(shelf, hex)), { recursive: true, mode: 0o700 });
      renameSync(draft, this.#path(shelf, hex));
      return hex;
    } catch (error) {
      rmSync(draft, { force: true });
      throw error;
    }
  }

  #path(shelf: Shelf, hex: string): string {
    return join(this.#root, shelf, hex.slice(0, 2), hex);
  }
}
