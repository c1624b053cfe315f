import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import * as nri from '../../proto/gen/nri.ts';
import { DIFFERENCES, disagreements } from '../support/merge/differences.ts';
import { type Outcome, playOurs, playUpstream } from '../support/merge/hosts.ts';
import { scenarios } from '../support/merge/scenarios.ts';
import { tool } from '../support/tools.ts';

const seed = Number(process.env.DAVIT_MERGE_SEED ?? 1);
const count = Number(process.env.DAVIT_MERGE_SETS ?? 3400);

test('random sets of replies end as they do upstream, but for the listed differences', async (t) => {
  const shares = [
    ['create', 0.7],
    ['update', 0.2],
    ['stop', 0.1],
  ] as const;
  const all = shares.flatMap(([call, share]) =>
    fc.sample(scenarios(call), { seed, numRuns: Math.round(count * share) }),
  );
  const upstream = await playUpstream(tool('nri-oracle'), all);
  const tally = { sets: all.length, identical: 0, accepted: 0, refused: 0, rejected: 0, otherVerdict: 0 };
  const failures: string[] = [];
  const claimed = new Set<string>();

  for (const [at, scenario] of all.entries()) {
    const [ours, theirs] = [await playOurs(scenario), upstream[at] as Outcome];
    const context = { scenario, ours, theirs };
    const found = disagreements(ours, theirs);
    const unexplained = found.filter(
      (one) => !Object.values(DIFFERENCES).some((excuses) => excuses(one, context)),
    );
    if (unexplained.length > 0) failures.push(`seed ${seed}, set ${at}: ${JSON.stringify(unexplained)}`);
    if (found.length === 0) tally.identical++;
    if (found[0]?.place === 'refusal') tally.otherVerdict++;
    else tally[ours.refusal ? 'refused' : 'accepted']++;
    if (ours.facts.rejected) tally.rejected++;
    for (const place of Object.keys(theirs.facts)) claimed.add(/^owner\.(\w+)/.exec(place)?.[1] ?? 'None');
  }

  t.diagnostic(JSON.stringify(tally));
  assert.equal(failures.length, 0, failures.slice(0, 20).join('\n'));
  // The comparison is worth only as much as the sets reach.
  assert.deepEqual([...claimed].sort(), Object.keys(nri.Field).sort());
  assert.ok(tally.identical >= count * 0.6 && tally.otherVerdict < count / 20);
  assert.ok(tally.accepted > count / 4 && tally.refused > count / 4 && tally.rejected > count / 20);
});
