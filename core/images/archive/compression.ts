import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { DavitError, messageOf } from '../../base/errors.ts';
import { unlessAborted } from '../../base/time.ts';

export const MAGIC_BYTES = 10;
const MAGIC = { gzip: /^1f8b08/, zstd: /^28b52ffd/, xz: /^fd377a585a00/, bzip2: /^425a683.314159265359/ };

export function compressionOf(start: Buffer): string | undefined {
  const hex = start.toString('hex', 0, MAGIC_BYTES);
  return Object.entries(MAGIC).find(([, magic]) => magic.test(hex))?.[0];
}

/** An archive's tar stream, whether or not it came through gzip. An abort does not wait for the sender. */
export async function* plainBytes(
  source: AsyncIterable<Uint8Array>,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  const chunks = source[Symbol.asyncIterator]();
  const read = async (): Promise<Buffer | undefined> => {
    const { done, value } = await unlessAborted(chunks.next(), signal);
    return done ? undefined : Buffer.from(value.buffer, value.byteOffset, value.length);
  };
  let start: Buffer = Buffer.alloc(0);
  while (start.length < MAGIC_BYTES) {
    const chunk = await read();
    if (!chunk) break;
    start = Buffer.concat([start, chunk]);
  }
  async function* whole(): AsyncGenerator<Buffer> {
    for (let chunk: Buffer | undefined = start; chunk; chunk = await read()) yield chunk;
  }
  const compression = compressionOf(start);
  if (!compression) return yield* whole();
  if (compression !== 'gzip') {
    const fault = `an archive compressed with ${compression} is not supported`;
    throw new DavitError('InvalidArgument', `${fault}; pipe it through ${compression} -dc`);
  }
  const gunzip = createGunzip({ chunkSize: 256 * 1024 });
  try {
    yield* pipeline(Readable.from(whole(), { objectMode: false }), gunzip, () => {});
  } catch (cause) {
    if (!String((cause as { code?: unknown }).code).startsWith('Z_')) throw cause;
    throw new DavitError('InvalidArgument', `not valid gzip data: ${messageOf(cause)}`, { cause });
  }
}
