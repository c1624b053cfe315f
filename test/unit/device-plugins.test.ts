import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Chooser } from '../../plugins/device-plugins/choose.ts';
import type { Endpoint } from '../../plugins/device-plugins/endpoint.ts';
import { Registrar } from '../../plugins/device-plugins/registrar.ts';
import { peakOf, requestsOf } from '../../plugins/device-plugins/requests.ts';

const resource = 'example.com/widget';
const request = (count, init = false) => ({ container: 'app', resource, count, init, ownEnv: [] });
const chooser = (nodes, wish: string[] = []) =>
  new Chooser(
    { preferred: async () => wish } as object as Endpoint,
    nodes.map((node, at) => ({ id: `w${at}`, healthy: true, numaNodes: [node] })),
  );
const ids = async (chosen) => (await chosen).map(({ id }) => id);

test('devices come from the fullest node that has enough, else from the fewest', async () => {
  const nodes = [0, 1, 2, 1, 2, 1];
  assert.deepEqual(await ids(chooser(nodes).choose(request(2))), ['w2', 'w4']);
  assert.deepEqual(await ids(chooser(nodes).choose(request(5))), ['w1', 'w3', 'w5', 'w2', 'w4']);
  assert.deepEqual(await ids(chooser(nodes, ['w3', 'absent']).choose(request(2))), ['w3', 'w1']);
});

test('a pod takes just its peak, and containers that run together share no device', async () => {
  const asks = fc.array(fc.tuple(fc.integer({ min: 1, max: 4 }), fc.boolean()), { maxLength: 5 });
  const wishes = fc.array(fc.nat(30).map((at) => `w${at}`));
  const property = fc.asyncProperty(asks, wishes, fc.nat(3), async (pairs, wish, spare) => {
    const requests = pairs.map(([count, init]) => request(count, init));
    const peak = peakOf(requests, resource);
    const pod = chooser(
      Array.from({ length: peak + spare }, (_, at) => at % 3),
      wish,
    );
    const lasting: string[] = [];
    const all: string[] = [];
    for (const each of requests) {
      const chosen = await ids(pod.choose(each));
      assert.equal(new Set([...lasting, ...chosen]).size, lasting.length + each.count);
      if (!each.init) lasting.push(...chosen);
      all.push(...chosen);
    }
    assert.equal(new Set(all).size, peak);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a sidecar keeps its devices, and only whole extended resources count', () => {
  const limited = (count, more = {}) => ({
    name: 'app',
    resources: { limits: { cpu: '500m', [resource]: count } },
    ...more,
  });
  const of = (spec) => requestsOf({ metadata: { uid: 'u', name: 'n', namespace: 'default' }, spec });
  const initContainers = [limited(1, { restartPolicy: 'Always' }), limited('3')];
  assert.equal(peakOf(of({ initContainers, containers: [limited(2)] }), resource), 4);
  assert.deepEqual(of({ containers: [limited(0)] }), []);
  assert.throws(() => of({ containers: [limited('500m')] }), /example.com\/widget must be a whole number/);
});

test('a lost device plugin is waited for once, not by each container', async (t) => {
  t.mock.timers.enable({ apis: ['Date'] });
  const registrar = new Registrar(() => {});
  const first = registrar.awaitListing(resource, ['w0'], new AbortController().signal);
  t.mock.timers.tick(10_000);
  await assert.rejects(first, { code: 'Unavailable' });
  // An aborted signal shows whether a call begins to wait.
  const ask = (name) => registrar.awaitListing(name, ['w0'], AbortSignal.abort());
  await assert.rejects(ask(resource), { code: 'Unavailable' });
  await assert.rejects(ask('example.com/other'), { name: 'AbortError' });
  const back = { isConnected: true, devices: [{ id: 'w0' }] } as object as Endpoint;
  registrar.endpoints.set(resource, back);
  assert.equal(await ask(resource), back);
});
