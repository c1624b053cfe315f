import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, createReadStream, fstatSync, openSync, readSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { createGunzip } from 'node:zlib';
import { DavitError, errnoOf, messageOf } from '../../base/errors.ts';
import { openWidePipe } from '../../linux/wide-pipe.ts';

const CHUNK = 256 * 1024;
/** Below this size, starting igzip costs more than it saves. */
const IGZIP_FROM = 1024 * 1024;
const XZ_MAGIC = 0x587a37fd;

type Consumer<T> = (chunks: AsyncIterable<Buffer>) => Promise<T>;

/**
 * Gives `consume` a blob's plain bytes; each chunk lasts until the next is asked for. All paths are opened
 * before `consume` starts, so it may confine the thread. Reads block: this is for worker threads.
 */
export async function withDecompressed<T>(path: string, consume: Consumer<T>): Promise<T> {
  const blob = openSync(path, 'r');
  try {
    const start = Buffer.alloc(4);
    readSync(blob, start, 0, 4, 0);
    const magic = start.readUInt32LE();
    const isGzip = (magic & 0xffffff) === 0x088b1f;
    // A zstd stream may open with a skippable frame.
    if (magic === 0xfd2fb528 || magic >>> 4 === 0x184d2a5) {
      const done = await throughProgram('zstd', blob, consume);
      if (done) return done.result;
      throw new DavitError(
        'FailedPrecondition',
        'zstd layers need the zstd program; run `apt-get install zstd`',
      );
    }
    if (magic === XZ_MAGIC)
      throw new DavitError('InvalidArgument', 'xz is not supported; a layer is plain, gzip or zstd');
    if (!isGzip) return await consume(readChunks(blob));
    const done = fstatSync(blob).size >= IGZIP_FROM && (await throughProgram('igzip', blob, consume));
    return done ? done.result : await throughZlib(path, consume);
  } finally {
    closeSync(blob);
  }
}

async function* readChunks(fd: number, atEnd?: () => Promise<void>): AsyncGenerator<Buffer> {
  const buffer = Buffer.allocUnsafeSlow(CHUNK);
  for (let length = readSync(fd, buffer); length > 0; length = readSync(fd, buffer)) {
    yield buffer.subarray(0, length);
  }
  await atEnd?.();
}

async function throughZlib<T>(path: string, consume: Consumer<T>): Promise<T> {
  const file = createReadStream('', { fd: openSync(path, 'r'), highWaterMark: CHUNK });
  const gunzip = file.pipe(createGunzip({ chunkSize: CHUNK }));
  // The failure is reported by iterating; until that starts it must not count as unhandled.
  gunzip.on('error', () => {});
  file.on('error', (error) => gunzip.destroy(error));
  async function* chunks(): AsyncGenerator<Buffer> {
    try {
      yield* gunzip;
    } catch (cause) {
      throw new DavitError('InvalidArgument', `cannot decompress: ${messageOf(cause)}`, { cause });
    }
  }
  try {
    return await consume(chunks());
  } finally {
    file.destroy();
    gunzip.destroy();
  }
}

/** Undefined if the program is not installed. */
async function throughProgram<T>(
  program: string,
  blob: number,
  consume: Consumer<T>,
): Promise<{ result: T } | undefined> {
  const pipe = openWidePipe();
  try {
    const child = spawn(program, ['-d', '-c'], { stdio: [blob, pipe.write, 'pipe'] });
    closeSync(pipe.write);
    try {
      await once(child, 'spawn');
    } catch (error) {
      if (errnoOf(error) === 'ENOENT') return undefined;
      throw error;
    }
    const ended = Promise.all([child.stderr && text(child.stderr), once(child, 'close')]);
    const checkExit = async (): Promise<void> => {
      const [complaint, [code, signal]] = await ended;
      if (code === 0) return;
      const reason = complaint?.trim().split('\n')[0] || `${program} ended with ${signal ?? code}`;
      throw new DavitError('InvalidArgument', `cannot decompress: ${reason}`);
    };
    try {
      return { result: await consume(readChunks(pipe.read, checkExit)) };
    } finally {
      child.kill('SIGKILL');
      await ended;
    }
  } finally {
    closeSync(pipe.read);
  }
}
