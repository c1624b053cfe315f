import type * as api from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import { DavitError } from '../../base/errors.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import type { DryRun } from '../../lifecycle/dry-run.ts';
import type { StoredStep } from '../../lifecycle/records.ts';

const CANDIDATES_SHOWN = 5;

/** A restarted container leaves its earlier attempts in the pod, under the same name. */
function latestAttempts(found: Container[]): Container[] {
  const attempt = ({ config }: Container): number => config.metadata?.attempt ?? 0;
  const inOrder = [...found].sort((one, other) => attempt(one) - attempt(other));
  return [...new Map(inOrder.map((each) => [`${each.pod.id}/${each.name}`, each])).values()];
}

/** Containers' names go before pods' and those before prefixes of ids, and the caller's namespace before the others. */
export function findAnywhere(all: Container[], namespace: string, wanted: string): Container {
  const named = all.filter(({ name, pod }) => name === wanted || `${pod.name}/${name}` === wanted);
  const inPod = all.filter(({ pod }) => pod.name === wanted);
  const prefixed = all.filter(({ id }) => wanted && id.startsWith(wanted));
  const here = (found: Container[]): Container[] => found.filter((each) => each.namespace === namespace);
  const ways = [latestAttempts(named), latestAttempts(inPod), prefixed];
  const found = [...ways.map(here), ...ways].find(({ length }) => length > 0) ?? [];
  const quoted = JSON.stringify(wanted);
  if (!found[0]) {
    const advice = 'see davit ps -a, or davit -n k8s.io ps -a for those made through CRI';
    throw new DavitError('NotFound', `there is no container ${quoted} in any namespace; ${advice}`);
  }
  if (found.length === 1) return found[0];
  const candidates = found
    .slice(-CANDIDATES_SHOWN)
    .map(
      (each) =>
        `${each.id.slice(0, 12)} (${each.pod.name}/${each.name} in ${each.namespace}, ${each.record.state})`,
    );
  throw new DavitError(
    'InvalidArgument',
    `${quoted} matches ${found.length} containers; give POD/NAME or an id, such as ${candidates.join(' or ')}`,
  );
}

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
