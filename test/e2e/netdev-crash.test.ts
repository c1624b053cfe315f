// Stops the plugin's work for good after each request to the kernel in turn, as SIGKILL would.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { Lender } from '../../plugins/netdev/lender.ts';
import { Network } from '../../plugins/netdev/network.ts';
import { annotatedRequests } from '../../plugins/netdev/requests.ts';
import { scratch } from '../support/index.ts';
import { addLink, ip, lending, linkState } from '../support/links.ts';

process.env.DAVIT_PREFIX = scratch();
const before = [await addLink('one'), await addLink('two')];
await ip('netns add pod');
const namespaces = [{ type: 'network', path: '/run/netns/pod' }];
const pod = { id: 'p', uid: 'u', name: 'p', namespace: 'default', linux: { namespaces } } as never;
const requests = await annotatedRequests(
  lending({ name: 'one', new_name: 'net1', address: '192.0.2.1/24', mtu: 1300 }, { name: 'two' }),
);

let afterStep = async () => {};
for (const method of ['setAlias', 'move', 'setMtu', 'addAddress', 'setUp']) {
  const real = Network.prototype[method];
  Network.prototype[method] = async function (...args) {
    await real.apply(this, args);
    await afterStep();
  };
}

async function started(pods) {
  const lender = new Lender();
  await lender.recover(pods, { isUnderDavit: true });
  return lender;
}

async function diesAt(step, work) {
  let count = 0;
  const death = new Promise((resolve) => {
    afterStep = () => (++count === step ? new Promise(() => resolve(true)) : Promise.resolve());
  });
  const died = await Promise.race([death, work().then(() => false)]);
  afterStep = async () => {};
  return died;
}

async function assertAllBack() {
  assert.deepEqual([await linkState('one'), await linkState('two')], before);
  assert.deepEqual(readdirSync(`${process.env.DAVIT_PREFIX}/run/davit/plugins/netdev`), []);
}

test('a loan that is cut short at any step is undone', async () => {
  let lender = await started([pod]);
  let step = 1;
  for (; await diesAt(step, () => lender.lend(pod, requests)); step++) {
    lender = await started([pod]);
    await assertAllBack();
  }
  assert.equal(step, 9);
  assert.equal((await (await started([pod])).report('u')).length, 2);
  await started([]);
  await assertAllBack();
});

test('a return that is cut short at any step is finished', async () => {
  for (let step = 1, died = true; died; step++) {
    const lender = await started([pod]);
    await lender.lend(pod, requests);
    died = Boolean(await diesAt(step, () => lender.takeBack('p')));
    await (await started([pod])).takeBack('p');
    await assertAllBack();
  }
});

test('a link that the workload renamed returns, beside one that took its name', async () => {
  const lender = await started([pod]);
  await lender.lend(pod, requests);
  await ip('-n pod link set net1 down');
  await ip('-n pod link set net1 name other alias mine');
  await ip('link add one type veth peer name taker');
  await lender.takeBack('p');
  await ip('link delete one');
  assert.deepEqual(await linkState('returned0'), before[0]);
  await ip('link set returned0 down');
  await ip('link set returned0 name one up');
});

test('virtual links outlive a pod that went unseen', async () => {
  await (await started([pod])).lend(pod, requests);
  await ip('netns delete pod');
  await started([pod]);
  await assertAllBack();
});
