import assert from 'node:assert/strict';
import { once } from 'node:events';
import {
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { dialTtrpc, TtrpcClient } from '../../core/ttrpc/client.ts';
import { listenTtrpc, serveTtrpc } from '../../core/ttrpc/server.ts';
import { implement } from '../../core/ttrpc/service.ts';
import { Request, Response } from '../../proto/gen/ttrpc.ts';
import { choppedPair, deferred, Echo, echoHandlers, plateau, socketPath, values } from '../support/wire.ts';

async function connect(t, handlers = {}) {
  const path = socketPath(t);
  const listener = await listenTtrpc(path, [implement(Echo, { ...echoHandlers, ...handlers })]);
  const client = await dialTtrpc(path);
  t.after(() => listener.close());
  return { echo: client.service(Echo), client, listener, path };
}

function frame(id, type, body) {
  const header = Buffer.alloc(10);
  header.writeUInt32BE(body.length);
  header.writeUInt32BE(id, 4);
  header[8] = type;
  return Buffer.concat([header, body]);
}

test('every kind of call survives any chunking', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 }),
      fc.array(fc.string()),
      async (sizes, words) => {
        const [near, far] = choppedPair(sizes);
        serveTtrpc(far, [implement(Echo, echoHandlers)]);
        const echo = new TtrpcClient(near).service(Echo);
        const requests = words.map((value) => ({ value }));
        const results = await Promise.all([
          Promise.all(requests.map((request) => echo.one(request))).then(values),
          values(echo.both(requests)),
          echo.up(requests),
          values(echo.down({ value: 'a b' })),
        ]);
        assert.deepEqual(results, [words, words, { key: '', value: words.join('+') }, ['a', '', 'b']]);
      },
    ),
    { seed: 1, numRuns: 50 },
  ));

test('metadata and errors cross', async (t) => {
  const { echo, client } = await connect(t);
  assert.equal((await echo.one({}, { metadata: { who: 'me' } })).key, 'me');
  await assert.rejects(echo.one({ key: 'fail', value: 'gone' }), {
    name: 'DavitError',
    code: 'NotFound',
    message: 'gone',
  });
  await assert.rejects(echo.absent({}), { code: 'Unimplemented', message: /test.Echo\/Absent/ });
  await assert.rejects(client.service({ ...Echo, name: 'other' }).one({}), { code: 'Unimplemented' });
  const seen = [];
  await assert.rejects(values(echo.down({ key: 'fail', value: 'ab' }), seen), { code: 'DataLoss' });
  assert.deepEqual(seen, ['a', 'b']);
});

test('an oversized request or reply fails that call only', async (t) => {
  const { echo } = await connect(t, { one: ({ key }) => ({ value: 'x'.repeat(Number(key)) }) });
  await assert.rejects(echo.one({ value: 'x'.repeat(4 << 20) }), { code: 'ResourceExhausted' });
  await assert.rejects(echo.one({ key: String(4 << 20) }), { code: 'ResourceExhausted' });
  assert.equal((await echo.one({ key: '4000000' })).value.length, 4000000);
});

test('a deadline reaches both sides and the late reply is dropped', async (t) => {
  const [aborted, givenUp] = [deferred(), deferred()];
  const { echo } = await connect(t, {
    async one(request, { signal }) {
      if (request.key !== 'slow') return request;
      if (!signal.aborted) await once(signal, 'abort');
      aborted.resolve(signal.reason.code);
      await givenUp.promise;
      return request;
    },
  });
  await assert.rejects(echo.one({ key: 'slow' }, { timeoutMs: 10 }), { code: 'DeadlineExceeded' });
  assert.equal(await aborted.promise, 'DeadlineExceeded');
  givenUp.resolve();
  assert.equal((await echo.one({ key: 'next' }, { timeoutMs: 2 ** 40 })).key, 'next');
  await assert.rejects(echo.one({}, { signal: AbortSignal.abort() }), { code: 'Canceled' });
});

test('a reply that came in time counts, though the caller was held up past its deadline', async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const { echo } = await connect(t, {
    one(request) {
      // By then the reply is in the socket, and unread.
      setImmediate(() => t.mock.timers.tick(2000));
      return request;
    },
  });
  assert.equal((await echo.one({ key: 'prompt' }, { timeoutMs: 2000 })).key, 'prompt');
});

test('a closed connection aborts handlers and fails calls', async (t) => {
  const started = deferred();
  const { echo, client } = await connect(t, {
    one: (_request, { signal }) => new Promise(() => started.resolve(signal)),
  });
  const failed = assert.rejects(echo.one({}), { code: 'Unavailable' });
  const signal = await started.promise;
  client.close();
  await Promise.all([failed, once(signal, 'abort')]);
  await assert.rejects(echo.one({}), { code: 'Unavailable' });
});

test('an unread stream stops its producer, and leaving it ends the handler', async (t) => {
  let made = 0;
  const ended = deferred();
  const { echo } = await connect(t, {
    async *down() {
      try {
        for (; made < 5000; made++) yield { value: 'x'.repeat(32768) };
      } finally {
        ended.resolve();
      }
    },
  });
  for await (const _first of echo.down({})) {
    assert.ok((await plateau(() => made)) < 200);
    break;
  }
  await ended.promise;
  assert.ok(made < 5000);
  assert.equal((await echo.one({ value: 'alive' })).value, 'alive');
});

test('an unread upload stops its sender, and the server still sees it leave', async (t) => {
  let made = 0;
  const started = deferred();
  const { echo, client } = await connect(t, {
    up: (_requests, { signal }) => new Promise(() => started.resolve(signal)),
  });
  function* upload() {
    for (; made < 5000; made++) yield { value: 'x'.repeat(32768) };
  }
  const failed = assert.rejects(echo.up(upload()), { code: 'Unavailable' });
  const signal = await started.promise;
  assert.ok((await plateau(() => made)) < 200);
  client.close();
  await Promise.all([failed, once(signal, 'abort')]);
});

test('a failed upload is not mistaken for a complete one', async (t) => {
  const outcome = deferred();
  const { echo } = await connect(t, {
    up: (requests) => values(requests).then(outcome.resolve, outcome.resolve),
  });
  function* upload() {
    yield { value: 'part' };
    throw new Error('disk failed');
  }
  await assert.rejects(echo.up(upload()), /disk failed/);
  assert.equal((await outcome.promise).code, 'Canceled');
});

test('bad frames get a status and the connection goes on', async () => {
  const [near, far] = choppedPair();
  serveTtrpc(far, [implement(Echo, echoHandlers)]);
  const request = (payload) => Request.encode({ service: Echo.name, method: 'One', payload });
  const cases = [
    [frame(2, 1, request()), 3],
    [frame(3, 1, Buffer.from([255])), 3],
    [frame(3, 1, request()), 3],
    [frame(5, 1, request(Buffer.from([10, 9]))), 3],
    [frame(7, 1, Buffer.alloc((4 << 20) + 1)), 8],
    [Buffer.concat([frame(9, 77, request()), frame(9, 1, request())]), undefined],
  ];
  for (const [bytes, code] of cases) {
    const reply = once(near, 'data');
    near.write(bytes);
    assert.equal(Response.decode((await reply)[0].subarray(10)).status?.code, code);
  }
});

test('garbage in reply settles the call with a value or a coded error', () =>
  fc.assert(
    fc.asyncProperty(fc.nat(4), fc.uint8Array(), fc.uint8Array(), async (type, body, tail) => {
      const [near, far] = choppedPair([7]);
      const call = new TtrpcClient(near).service(Echo).one({});
      far.write(Buffer.concat([frame(1, type, body), tail]));
      far.destroy();
      const result = await call.catch((error) => error);
      assert.ok(result.name === 'DavitError' || typeof result.value === 'string');
    }),
    { seed: 2, numRuns: 200 },
  ));

test('the socket is private and replaces only a dead socket', async (t) => {
  const { path, listener } = await connect(t);
  assert.equal(statSync(path).mode & 0o777, 0o600);
  assert.deepEqual(readdirSync(dirname(path)), ['s']);
  await assert.rejects(listenTtrpc(path, []), { code: 'AlreadyExists' });
  linkSync(path, `${path}.dead`);
  await listener.close();
  assert.ok(!existsSync(path));
  renameSync(`${path}.dead`, path);
  await assert.rejects(dialTtrpc(path), { code: 'Unavailable' });
  await (await listenTtrpc(path, [])).close();
  writeFileSync(path, 'mine');
  await assert.rejects(listenTtrpc(path, []), /not a socket/);
  assert.equal(readFileSync(path, 'utf8'), 'mine');
  await (await listenTtrpc(path.padEnd(107, 'x'), [])).close();
  await assert.rejects(listenTtrpc(path.padEnd(108, 'x'), []), /too long/);
});
