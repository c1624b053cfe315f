// What an update adds to a container's trace.
import type { Resources } from '../../base/oci-spec.ts';
import { nowNanos } from '../../base/time.ts';
import type { TraceStep } from '../../host/contract.ts';
import { type Change, ChangeList } from '../../nri/changes.ts';
import { resourcesToNri } from '../../nri/convert.ts';
import { editsOf } from '../../nri/edits.ts';
import { RESOURCE_RULES } from '../../nri/fields.ts';
import type { ContainerRecord, StoredStep } from '../records.ts';

/** A plugin may update a container for as long as it runs; only this many of those steps are kept. */
const KEPT_UPDATE_STEPS = 64;

/** Each field that is set, named and worded as in a plugin's changes. */
function displayed({ devices: _rules, ...resources }: Resources = {}): Map<string, string | undefined> {
  const changes = new ChangeList();
  const edits = editsOf(
    { containerId: '', ignoreFailure: false, linux: { resources: resourcesToNri(resources) } },
    RESOURCE_RULES,
  );
  for (const edit of edits) changes.add(edit, undefined);
  return new Map(changes.list().map(({ field, to }) => [field, to]));
}

/** A plugin's update does not say what it replaces; the record does. */
export function withOldValues({ resources }: ContainerRecord, step: TraceStep): TraceStep {
  const old = displayed(resources);
  const changes = step.changes.map((change) => ({ ...change, from: change.from ?? old.get(change.field) }));
  return { ...step, changes };
}

/** Without this step, a value that a client has replaced would seem to stand. */
export function clientStep({ resources }: ContainerRecord, requested: Resources): TraceStep {
  const old = displayed(resources);
  const changes = [...displayed(requested)]
    .map(([field, to]): Change => ({ field, from: old.get(field), to }))
    .filter(({ from, to }) => from !== to);
  return { plugin: '', hook: 'UpdateContainer', microseconds: 0, changes };
}

/** Takes the record as it was before the update. */
export function extendTrace(record: ContainerRecord, steps: TraceStep[]): StoredStep[] {
  const updatedAt = nowNanos();
  const all = [...record.trace, ...steps.map((step) => ({ ...withOldValues(record, step), updatedAt }))];
  const dropped = new Set(all.filter((step) => step.updatedAt).slice(0, -KEPT_UPDATE_STEPS));
  return all.filter((step) => !dropped.has(step));
}
