import assert from 'node:assert/strict';
import { after, describe, it } from 'node:test';
import { critest, startCritestDaemon } from '../support/critest.ts';
import { pushStandIns } from '../support/critest-images.ts';
import { startRegistry } from '../support/registry.ts';

const WEBSOCKET = ['-websocket-exec', '-websocket-attach', '-websocket-portforward'];

// critest mostly waits, so these run at once, each on its own daemon. Fixed ports are used by one set only.
const SETS = [
  { suites: 'Security Context (NamespaceOption|bucket)', count: 22 },
  { suites: 'Security Context (SupplementalGroupsPolicy|Seccomp|NoNewPrivs|UserNamespaces)', count: 17 },
  { suites: 'Container|Idempotence', count: 34 },
  { suites: 'Image|NRI', count: 32 },
  { suites: 'Networking|Streaming|Multiple Containers|PodSandbox|Runtime info', count: 22 },
];

const registry = await startRegistry();
after(() => registry.stop());
await pushStandIns(registry);

/** The names of the specs that passed. A missing feature shows as a skip, so that fails too. */
async function passing(focus, flags = []) {
  const daemon = await startCritestDaemon(registry);
  const { passed, problems } = await critest(daemon, focus, flags).finally(() => daemon.stop());
  if (process.env.DAVIT_TEST_FOCUS) console.log(passed.map((name) => `passed: ${name}`).join('\n'));
  if (problems.length > 0) throw new Error(`${passed.length} passed, but:\n\n${problems.join('\n\n')}`);
  return passed;
}

const focus = process.env.DAVIT_TEST_FOCUS;
if (focus) {
  it(`critest passes ${focus}`, async () => {
    assert.notEqual((await passing(focus)).length, 0, 'no spec matches');
    if (/Streaming/.test(focus)) await passing(focus, WEBSOCKET);
  });
} else {
  describe('critest', { concurrency: true }, () => {
    const runs = SETS.map(({ suites }) => passing(`\\[k8s.io\\] (${suites})`));
    const finished = Promise.allSettled(runs);

    for (const [index, { suites, count }] of SETS.entries()) {
      it(`passes the ${count} specs of ${suites}`, async () =>
        assert.equal((await runs[index]).length, count));
    }

    it('passes 127 specs in all', async () => {
      const passed = (await finished).flatMap((run) => run.value ?? []);
      assert.equal(passed.length, 127);
    });

    it('passes the streaming specs over WebSocket', async () => {
      await Promise.allSettled([runs.at(-1)]);
      assert.equal((await passing('\\[k8s.io\\] Streaming', WEBSOCKET)).length, 5);
    });
  });
}
