// Reads CRI's log format: `TIME STREAM F|P TEXT`, where P marks a line that goes on in the next entry.
import { type FileHandle, open, stat } from 'node:fs/promises';
import { errnoOf } from '../../base/errors.ts';
import { settlesWithin } from '../../base/time.ts';
import type { Container } from './container.ts';

export interface LogEntry {
  /** RFC 3339, with nanoseconds. */
  time: string;
  stream: 'stdout' | 'stderr';
  /** With its newline, unless the line goes on. */
  data: Buffer;
}

export interface LogOptions {
  /** Go on until the container ends. */
  follow?: boolean;
  /** Only the last so many entries. */
  tail?: number;
  signal?: AbortSignal;
}

const CHUNK = 64 * 1024;
const FOLLOW_INTERVAL_MS = 50;
const NEWLINE = 0x0a;

function parseEntry(line: Buffer): LogEntry | undefined {
  const [head, time = '', stream, tag] =
    /^(\S+) (stdout|stderr) ([FP])\S* /.exec(line.toString('latin1', 0, 64)) ?? [];
  if (!head) return undefined;
  return {
    time,
    stream: stream as LogEntry['stream'],
    data: line.subarray(head.length, tag === 'P' ? -1 : undefined),
  };
}

async function offsetOfTail(file: FileHandle, entries: number): Promise<number> {
  const buffer = Buffer.allocUnsafe(CHUNK);
  let newlines = 0;
  for (let end = (await file.stat()).size; end > 0; end -= CHUNK) {
    const start = Math.max(0, end - CHUNK);
    await file.read(buffer, 0, end - start, start);
    for (let index = end - start - 1; index >= 0; index--) {
      if (buffer[index] === NEWLINE && newlines++ === entries) return start + index + 1;
    }
  }
  return 0;
}

async function openWhenWritten(
  container: Container,
  { follow, signal }: LogOptions,
): Promise<FileHandle | undefined> {
  for (let last = !follow; ; last = await settlesWithin(container.ended, FOLLOW_INTERVAL_MS, signal)) {
    try {
      return await open(container.record.logPath);
    } catch (error) {
      if (errnoOf(error) !== 'ENOENT') throw error;
      if (last) return undefined;
    }
  }
}

/** The file that has taken this one's place, once it has been written to: until then the old one may grow. */
async function successorOf(file: FileHandle, path: string): Promise<FileHandle | undefined> {
  try {
    const [held, named] = await Promise.all([file.stat({ bigint: true }), stat(path, { bigint: true })]);
    return held.ino !== named.ino && named.size > 0n ? await open(path) : undefined;
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** The container's output, a batch of entries at a time. */
export async function* readLog(container: Container, options: LogOptions = {}): AsyncGenerator<LogEntry[]> {
  let file = await openWhenWritten(container, options);
  if (!file) return;
  let successor: FileHandle | undefined;
  try {
    let offset = options.tail === undefined ? 0 : await offsetOfTail(file, options.tail);
    let rest: Buffer = Buffer.alloc(0);
    let last = !options.follow;
    for (;;) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK), 0, CHUNK, offset);
      offset += bytesRead;
      if (bytesRead === 0 && successor) {
        await file.close();
        [file, successor, offset] = [successor, undefined, 0];
        continue;
      }
      if (bytesRead === 0) {
        if (options.follow) successor = await successorOf(file, container.record.logPath);
        // The old file is read once more, for what came just before the switch.
        if (successor) continue;
        if (last) return;
        last = await settlesWithin(container.ended, FOLLOW_INTERVAL_MS, options.signal);
        continue;
      }
      rest = Buffer.concat([rest, buffer.subarray(0, bytesRead)]);
      const entries: LogEntry[] = [];
      for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
        const entry = parseEntry(rest.subarray(0, end + 1));
        if (entry) entries.push(entry);
        rest = rest.subarray(end + 1);
      }
      yield entries;
    }
  } finally {
    await Promise.all([file.close(), successor?.close()]);
  }
}
