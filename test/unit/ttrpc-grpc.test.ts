// The handlers that ttrpc serves, served over gRPC.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect as connectSocket } from 'node:net';
import { test } from 'node:test';
import { Client, credentials, Metadata } from '@grpc/grpc-js';
import fc from 'fast-check';
import { FrameSplitter, frameMessage } from '../../core/ttrpc/grpc-frames.ts';
import { listenGrpc } from '../../core/ttrpc/grpc-server.ts';
import { implement } from '../../core/ttrpc/service.ts';
import { KeyValue } from '../../proto/gen/ttrpc.ts';
import { deferred, Echo, echoHandlers, plateau, socketPath, values } from '../support/wire.ts';

const wire = (name) => [
  `/test.Echo/${name}`,
  (value) => Buffer.from(KeyValue.encode(value)),
  KeyValue.decode,
];

async function connect(t, handlers = {}, options = {}) {
  const path = socketPath(t);
  const listener = await listenGrpc(path, [implement(Echo, { ...echoHandlers, ...handlers })]);
  const client = new Client(`unix:${path}`, credentials.createInsecure(), {
    'grpc.max_receive_message_length': -1,
    ...options,
  });
  t.after(() => listener.close().then(() => client.close()));
  const unary = (name, ...rest) =>
    new Promise((resolve, reject) =>
      client.makeUnaryRequest(...wire(name), ...rest, (error, reply) =>
        error ? reject(error) : resolve(reply),
      ),
    );
  return { client, unary, path, listener };
}

// The library's client reads ahead and ends its upload before it cancels; Go's does neither.
function rawCall(t, path, name, more = {}) {
  const session = connectHttp2('http://localhost', { createConnection: () => connectSocket(path) });
  t.after(() => session.destroy());
  session.on('error', () => {});
  const controller = new AbortController();
  const headers = { ':method': 'POST', ':path': `/test.Echo/${name}`, 'content-type': 'application/grpc' };
  const stream = session
    .request({ ...headers, ...more }, { signal: controller.signal })
    .on('error', () => {});
  const emptyMessage = Buffer.alloc(5);
  stream.write(emptyMessage);
  return { stream, cancel: () => controller.abort(), drop: () => session.destroy() };
}

test('every kind of call makes the round trip', async (t) => {
  const { client, unary } = await connect(t);
  assert.deepEqual(await unary('One', { value: 'v' }, Metadata.fromHttp2Headers({ who: 'me' })), {
    key: 'me',
    value: 'v',
  });
  assert.deepEqual(await unary('One', {}), { key: '', value: '' });
  assert.deepEqual(await values(client.makeServerStreamRequest(...wire('Down'), { value: 'a b' })), [
    'a',
    '',
    'b',
  ]);
  const sum = deferred();
  const up = client.makeClientStreamRequest(...wire('Up'), (error, reply) =>
    sum.resolve(error ?? reply.value),
  );
  const both = client.makeBidiStreamRequest(...wire('Both'));
  for (const stream of [up, both]) {
    for (const value of ['a', '', 'b']) stream.write({ value });
    stream.end();
  }
  assert.equal(await sum.promise, 'a++b');
  assert.deepEqual(await values(both), ['a', '', 'b']);
});

test('errors keep their code and message', async (t) => {
  const { client, unary } = await connect(t);
  await assert.rejects(unary('One', { key: 'fail', value: '100% weg: é' }), {
    code: 5,
    details: '100% weg: é',
  });
  await assert.rejects(unary('One', { key: 'fail', value: '€'.repeat(100_000) }), { code: 5 });
  await assert.rejects(unary('Absent', {}), { code: 12, details: /test.Echo\/Absent/ });
  const seen = [];
  const down = client.makeServerStreamRequest(...wire('Down'), { key: 'fail', value: 'ab' });
  const [error] = await once(
    down.on('data', ({ value }) => seen.push(value)),
    'error',
  );
  assert.deepEqual([error.code, seen], [15, ['a', 'b']]);
  const garbage = client.makeServerStreamRequest('/test.Echo/One', Buffer.from, KeyValue.decode, [10, 9]);
  await assert.rejects(values(garbage), { code: 3 });
});

test('messages may reach 16 MiB', async (t) => {
  const { unary } = await connect(t);
  assert.equal((await unary('One', { value: 'x'.repeat(16_000_000) })).value.length, 16_000_000);
  await assert.rejects(unary('One', { value: 'x'.repeat(16 << 20) }), { code: 8 });
});

for (const [name, algorithm] of Object.entries({ deflate: 1, gzip: 2 })) {
  test(`a request may be compressed as ${name}, within the same limit`, async (t) => {
    const { unary } = await connect(t, {}, { 'grpc.default_compression_algorithm': algorithm });
    assert.equal((await unary('One', { value: 'x'.repeat(5000) })).value.length, 5000);
    await assert.rejects(unary('One', { value: 'x'.repeat(16 << 20) }), { code: 8, details: /inflate/ });
  });
}

test('frames come out whole wherever the stream is cut', () => {
  const property = fc.property(
    fc.array(fc.uint8Array()),
    fc.integer({ min: 1, max: 40 }),
    (messages, size) => {
      const frames = messages.map(frameMessage);
      const bytes = Buffer.concat(frames);
      const splitter = new FrameSplitter();
      const found = [];
      for (let at = 0; at < bytes.length; at += size)
        found.push(...splitter.split(bytes.subarray(at, at + size)));
      assert.deepEqual([found, splitter.midFrame], [frames, false]);
    },
  );
  fc.assert(property, { seed: 1 });
});

test('a deadline aborts the signal and success does not', async (t) => {
  const signals = [];
  let entered = deferred();
  const { unary, path } = await connect(t, {
    one({ key }, { signal }) {
      signals.push(signal);
      entered.resolve();
      return key ? {} : new Promise(() => {});
    },
  });
  await unary('One', { key: 'answer' });
  t.mock.timers.enable({ apis: ['setTimeout'] });
  async function hang(timeout) {
    entered = deferred();
    const call = rawCall(t, path, 'One', { 'grpc-timeout': timeout });
    call.stream.end();
    await entered.promise;
    return call;
  }

  const answered = once((await hang('2S')).stream, 'response');
  t.mock.timers.tick(2000);
  assert.equal((await answered)[0]['grpc-status'], '4');
  // A client whose own timer is a little ahead.
  (await hang('10m')).cancel();
  await once(signals[2], 'abort');
  t.mock.timers.reset();
  assert.deepEqual(
    signals.map((signal) => signal.reason?.code),
    [undefined, 'DeadlineExceeded', 'DeadlineExceeded'],
  );
});

test('an unread stream stops its producer, and cancelling ends the handler', async (t) => {
  let made = 0;
  const ended = deferred();
  const { path } = await connect(t, {
    async *down(_request, { signal }) {
      try {
        for (; made < 5000; made++) yield { value: 'x'.repeat(32768) };
      } finally {
        ended.resolve(signal.reason?.code);
      }
    },
  });
  const down = rawCall(t, path, 'Down');
  assert.ok((await plateau(() => made)) < 200);
  down.cancel();
  assert.equal(await ended.promise, 'Canceled');
});

for (const how of ['cancel', 'drop']) {
  test(`an upload cut off by a ${how} is not mistaken for a complete one`, async (t) => {
    const [first, outcome] = [deferred(), deferred()];
    const { path } = await connect(t, {
      async up(requests) {
        await values(requests, { push: first.resolve }).then(outcome.resolve, outcome.resolve);
      },
    });
    const up = rawCall(t, path, 'Up');
    await first.promise;
    up[how]();
    assert.equal((await outcome.promise).code, 'Canceled');
  });
}

test('the socket is private, and closing removes it and aborts calls', async (t) => {
  const started = deferred();
  const { unary, path, listener } = await connect(t, {
    one: (_request, { signal }) => new Promise(() => started.resolve(signal)),
  });
  assert.equal(statSync(path).mode & 0o777, 0o600);
  const failed = assert.rejects(unary('One', {}));
  await Promise.all([once(await started.promise, 'abort'), listener.close(), failed]);
  assert.ok(!existsSync(path));
  await assert.rejects(listenGrpc(path.padEnd(108, 'x'), []), /too long/);
});
