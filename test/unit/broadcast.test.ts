import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Broadcast } from '../../core/base/broadcast.ts';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

function subscribed(select = (event) => event) {
  const events = new Broadcast();
  const controller = new AbortController();
  return { events, controller, stream: events.subscribe(controller.signal, select) };
}

/** Publishes, and gives a way to count how many of those events something still holds. */
function burst(events, length) {
  const references = Array.from({ length }, (_, index) => {
    const event = { index };
    events.publish(event);
    return new WeakRef(event);
  });
  return async () => {
    await setImmediate();
    collectGarbage();
    return references.filter((reference) => reference.deref()).length;
  };
}

test('a burst arrives in order, and its memory goes as it is read', async () => {
  const { events, stream } = subscribed();
  const held = burst(events, 4096);
  assert.equal(await held(), 4096);
  for (let index = 0; index < 4096; index++) {
    assert.equal((await stream.next()).value.index, index);
    // Suspended functions may keep the last event or two.
    if (index === 3095) assert.ok((await held()) <= 1002);
  }
  assert.ok((await held()) <= 2);
  events.publish('later');
  assert.equal((await stream.next()).value, 'later');
});

test('a subscriber that is cut off, or leaves, holds nothing though it never reads again', async () => {
  const stalled = subscribed();
  assert.ok((await burst(stalled.events, 4097)()) <= 1);
  await assert.rejects(stalled.stream.next(), { code: 'ResourceExhausted' });

  const leaving = subscribed();
  const held = burst(leaving.events, 100);
  leaving.controller.abort();
  assert.equal(await held(), 0);
  assert.equal((await leaving.stream.next()).done, true);
});

test("one subscriber's fault reaches neither the publisher nor the others", async () => {
  const { events, controller, stream } = subscribed(() => assert.fail('cannot describe it'));
  const other = events.subscribe(controller.signal, (event) => event);
  events.publish('news');
  assert.equal((await other.next()).value, 'news');
  await assert.rejects(stream.next(), /cannot describe it/);
});
