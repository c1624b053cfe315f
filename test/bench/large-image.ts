// Images too large to hold in memory, made as streams. The same shape gives the same bytes.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, createReadStream, openSync, statSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Descriptor, Registry } from '../support/registry.ts';
import { makeTar, sealHeader } from '../support/tar.ts';
import { scratch } from '../support/tools.ts';

export interface Shape {
  bytes: number;
  files: number;
}

export interface LargeImage {
  reference: string;
  /** The gzipped layers, lowest first. */
  blobPaths: string[];
}

const FILES_PER_FOLDER = 12;
const FILLER_BYTES = 8 << 20;

function randomFrom(seed: number): () => number {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/** Random words, some commoner than others, which gzip shrinks about as it does a distribution's files. */
function makeFiller(): Buffer {
  const random = randomFrom(1);
  const letter = () => 32 + random() * 95;
  const words = Array.from({ length: 700 }, () => Uint8Array.from({ length: 4 + random() * 22 }, letter));
  const filler = Buffer.alloc(FILLER_BYTES + 32);
  for (let at = 0; at < FILLER_BYTES; ) {
    const word = words[Math.floor(random() ** 2 * words.length)] as Uint8Array;
    filler.set(word, at);
    at += word.length;
  }
  return filler;
}

function header(name: string, size = 0): Buffer {
  const block = makeTar([{ name }]).subarray(0, 512);
  block.write(size.toString(8).padStart(11, '0'), 124);
  sealHeader(block);
  return block;
}

/** Sizes have a long tail, as in real images: half of the files are under a sixth of the mean. */
function* tarPieces({ bytes, files }: Shape, index: number): Generator<Buffer> {
  const [filler, random] = [makeFiller(), randomFrom(index + 2)];
  const weights = Array.from({ length: files }, () => 1 / (random() + 0.004) ** 1.2);
  const scale = bytes / weights.reduce((sum, weight) => sum + weight);
  yield* ['usr/', `usr/part${index}/`].map((name) => header(name));
  for (const [file, weight] of weights.entries()) {
    const folder = `usr/part${index}/folder${Math.floor(file / FILES_PER_FOLDER)}/`;
    if (file % FILES_PER_FOLDER === 0) yield header(folder);
    const size = Math.round(weight * scale);
    yield header(`${folder}file${file}`, size);
    for (let left = size; left > 0; left -= FILLER_BYTES / 2) {
      const start = Math.floor((random() * FILLER_BYTES) / 2);
      yield filler.subarray(start, start + Math.min(left, FILLER_BYTES / 2));
    }
    yield Buffer.alloc(-size & 511);
  }
  yield Buffer.alloc(1024);
}

/** Returns the diff id. */
async function writeLayer(path: string, shape: Shape, index: number): Promise<string> {
  const hash = createHash('sha256');
  function* hashed(): Generator<Buffer> {
    for (const piece of tarPieces(shape, index)) {
      hash.update(piece);
      yield piece;
    }
  }
  const file = openSync(path, 'w');
  const gzip = spawn('igzip', ['-c', '-n', '-1'], { stdio: ['pipe', file, 'inherit'] });
  closeSync(file);
  const [[code]] = await Promise.all([once(gzip, 'exit'), gzip.stdin && pipeline(hashed(), gzip.stdin)]);
  if (code !== 0) throw new Error(`igzip ended with ${code}`);
  return `sha256:${hash.digest('hex')}`;
}

async function pushLayer(registry: Registry, repository: string, path: string): Promise<Descriptor> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path, { highWaterMark: 1 << 20 })) hash.update(chunk);
  const digest = `sha256:${hash.digest('hex')}`;
  const opened = await fetch(`http://${registry.host}/v2/${repository}/blobs/uploads/`, { method: 'POST' });
  const upload = request(`${opened.headers.get('location')}&digest=${digest}`, { method: 'PUT' });
  const body = createReadStream(path, { highWaterMark: 1 << 20 });
  const [[reply]] = await Promise.all([once(upload, 'response'), pipeline(body, upload)]);
  if (reply.resume().statusCode !== 201) throw new Error(`pushing ${path}: status ${reply.statusCode}`);
  return { mediaType: 'application/vnd.oci.image.layer.v1.tar+gzip', digest, size: statSync(path).size };
}

export async function pushLargeImage(registry: Registry, name: string, shapes: Shape[]): Promise<LargeImage> {
  const folder = scratch();
  const made = await Promise.all(
    shapes.map(async (shape, index) => {
      const path = join(folder, `${index}.tar.gz`);
      const diffId = await writeLayer(path, shape, index);
      return { path, diffId, descriptor: await pushLayer(registry, name, path) };
    }),
  );
  const config = JSON.stringify({
    architecture: process.arch === 'x64' ? 'amd64' : process.arch,
    os: 'linux',
    rootfs: { type: 'layers', diff_ids: made.map(({ diffId }) => diffId) },
  });
  await registry.pushManifest(name, {
    schemaVersion: 2,
    mediaType: 'application/vnd.oci.image.manifest.v1+json',
    config: await registry.pushBlob(name, Buffer.from(config), 'application/vnd.oci.image.config.v1+json'),
    layers: made.map(({ descriptor }) => descriptor),
  });
  return { reference: `${registry.host}/${name}:latest`, blobPaths: made.map(({ path }) => path) };
}
