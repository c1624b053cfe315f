import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import fc from 'fast-check';
import { TtrpcClient } from '../../core/ttrpc/client.ts';
import { Multiplexer } from '../../core/ttrpc/mux.ts';
import { serveTtrpc } from '../../core/ttrpc/server.ts';
import { implement } from '../../core/ttrpc/service.ts';
import { dialUnix, listenUnix } from '../../core/ttrpc/unix-socket.ts';
import { choppedPair, deferred, Echo, echoHandlers, plateau, socketPath, values } from '../support/wire.ts';

function peer(socket, callsOn, handlers = echoHandlers) {
  const mux = new Multiplexer(socket);
  serveTtrpc(mux.open(3 - callsOn), [implement(Echo, handlers)]);
  return new TtrpcClient(mux.open(callsOn)).service(Echo);
}

test('calls go both ways under any chunking', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.integer({ min: 1, max: 5000 }), { minLength: 1 }),
      fc.array(fc.nat(20000)),
      async (sizes, lengths) => {
        const [near, far] = choppedPair(sizes);
        const words = lengths.map((length) => 'x'.repeat(length));
        const calls = [peer(near, 1), peer(far, 2)].flatMap((echo) =>
          words.map((value) => echo.one({ value })),
        );
        assert.deepEqual(await values(await Promise.all(calls)), [...words, ...words]);
      },
    ),
    { seed: 3, numRuns: 30 },
  ));

test('large messages cross a real socket in both directions at once', async (t) => {
  const path = socketPath(t);
  const accepted = deferred();
  const listener = await listenUnix(path, (socket) => accepted.resolve(peer(socket, 1)));
  t.after(() => listener.close());
  const peers = [peer(await dialUnix(path), 2), await accepted.promise];
  const value = 'x'.repeat(4_000_000);
  const replies = await Promise.all([...peers, ...peers].map((echo) => echo.one({ value })));
  assert.ok(replies.every((reply) => reply.value === value));
});

test('a large message is 4096 bytes and then one more frame', async () => {
  const [near, far] = choppedPair([8 << 20]);
  new Multiplexer(near).open(1).write(Buffer.alloc(4 << 20));
  const [bytes] = await once(far, 'data');
  const headers = [0, 4, 4104, 4108].map((at) => bytes.readUInt32BE(at));
  assert.deepEqual(headers, [1, 4096, 1, (4 << 20) - 4096]);
  assert.equal(bytes.length, (4 << 20) + 16);
});

test('a burst of calls stays within what a Go peer queues', async () => {
  const [near, far] = choppedPair();
  const gate = deferred();
  let arrived = 0;
  peer(far, 2, {
    one(request) {
      arrived++;
      return gate.promise.then(() => request);
    },
  });
  const echo = peer(near, 1);
  const words = Array.from({ length: 500 }, (_, index) => String(index));
  const calls = Promise.all(words.map((value) => echo.one({ value })));
  assert.ok((await plateau(() => arrived)) * 2 < 256);
  await assert.rejects(echo.one({}, { timeoutMs: 1 }), { code: 'DeadlineExceeded' });
  gate.resolve();
  assert.deepEqual(await values(await calls), words);
});

test('unopened ids are skipped and garbage closes the socket', async () => {
  const [near, far] = choppedPair([3]);
  const stream = new Multiplexer(near).open(1);
  const first = once(stream, 'data');
  far.write(Buffer.from('0000000900000001aa0000000100000001bb', 'hex'));
  assert.deepEqual((await first)[0], Buffer.from([0xbb]));
  const call = new TtrpcClient(stream).service(Echo).one({});
  far.write('not a plugin at all');
  await assert.rejects(call, { code: 'Unavailable' });
  assert.ok(near.destroyed);
});
