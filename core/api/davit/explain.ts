import type * as api from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import type { DryRun } from '../../lifecycle/dry-run.ts';
import type { StoredStep } from '../../lifecycle/records.ts';

function describe(step: StoredStep): Init<api.Step> {
  return { ...step, microseconds: BigInt(step.microseconds) };
}

export function explain(container: Container, status: Init<api.Explained> = {}): Init<api.Explanation>[] {
  const { id, name, pod, namespace, record } = container;
  const { state, exit, trace } = record;
  return [
    { subject: { id, name, pod: pod.name, namespace, state, message: exit?.message, ...status } },
    ...trace.map((step) => ({ step: describe(step) })),
  ];
}

export function explainDryRun({ container, withheld }: DryRun): Init<api.Explanation>[] {
  return [
    ...explain(container, { state: 'dry-run', message: '' }),
    ...withheld.map(({ container: { id, name }, update, eviction }) => ({
      withheld: { id, name, update: update && describe(update), eviction },
    })),
  ];
}
