// A service with every kind of call, for testing transports.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { DavitError } from '../../core/base/errors.ts';
import { KeyValue } from '../../proto/gen/ttrpc.ts';

const method = (name, clientStream, serverStream) => ({
  name,
  request: KeyValue,
  response: KeyValue,
  clientStream,
  serverStream,
});

export const Echo = {
  name: 'test.Echo',
  methods: {
    one: method('One', false, false),
    down: method('Down', false, true),
    up: method('Up', true, false),
    both: method('Both', true, true),
    absent: method('Absent', false, false),
  },
};

export const echoHandlers = {
  one({ key, value }, { metadata }) {
    if (key === 'fail') throw new DavitError('NotFound', value);
    return { key: metadata.who ?? key, value };
  },
  async *down({ key, value }) {
    for (const letter of value) yield { value: letter.trim() };
    if (key === 'fail') throw new DavitError('DataLoss', 'cut short');
  },
  async up(requests) {
    return { value: (await values(requests)).join('+') };
  },
  async *both(requests) {
    yield* requests;
  },
};

export async function values(stream, into = []) {
  for await (const { value } of stream) into.push(value);
  return into;
}

export function deferred() {
  let resolve;
  const promise = new Promise((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}

export function socketPath(t) {
  const folder = mkdtempSync(join(tmpdir(), 'wire-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, 's');
}

/** Waits until a counter has started and then stopped rising, and returns it. */
export async function plateau(read) {
  for (let last = 0; ; ) {
    await new Promise((resolve) => setTimeout(resolve, 60));
    if (last > 0 && read() === last) return last;
    last = read();
  }
}

/** Two joined streams that deliver what is written in pieces of the given sizes, in rotation. */
export function choppedPair(sizes = [65536]) {
  let turn = 0;
  const ends = [1, 0].map(
    (other) =>
      new Duplex({
        read() {},
        write(bytes, _encoding, done) {
          for (let at = 0; at < bytes.length; ) {
            const size = sizes[turn++ % sizes.length];
            ends[other].push(bytes.subarray(at, at + size));
            at += size;
          }
          done();
        },
        destroy(error, done) {
          ends[other].push(null);
          done(error);
        },
      }),
  );
  return ends;
}
