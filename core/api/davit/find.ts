// From the name that a user types to a container of any namespace.
import { DavitError } from '../../base/errors.ts';
import { POD_PREFIX } from '../../base/pod-prefix.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import { CRI_NAMESPACE } from '../cri/parts.ts';

const CANDIDATES_SHOWN = 5;

const DEFAULT_CONTAINER = 'kubectl.kubernetes.io/default-container';

const attempt = ({ config }: Container): number => config.metadata?.attempt ?? 0;
const key = ({ pod, name }: Container): string =>
  JSON.stringify([pod.namespace, pod.name, pod.config.metadata?.uid || pod.id, name]);

/** A restarted container leaves its earlier attempts under the same name, in this sandbox or an earlier one. */
function latestAttempts(found: Container[]): Container[] {
  const inOrder = [...found].sort((one, other) => attempt(one) - attempt(other));
  return [...new Map(inOrder.map((each) => [key(each), each])).values()];
}

export function previousAttempt(all: Container[], of: Container): Container {
  const [previous] = latestAttempts(
    all.filter((each) => key(each) === key(of) && attempt(each) < attempt(of)),
  );
  if (previous) return previous;
  throw new DavitError('FailedPrecondition', `container ${JSON.stringify(of.name)} has no previous run`);
}

/**
 * Pods' names go before containers' and those before prefixes of ids, and the caller's namespace before the others.
 * For a pod made through CRI, its Kubernetes namespace counts too. `pod/NAME` finds only a pod, and only there.
 */
export function findAnywhere(all: Container[], namespace: string, typed: string): Container {
  const wanted = typed.replace(POD_PREFIX, '');
  const podOnly = wanted !== typed;
  const isHere = (each: Container): boolean =>
    each.namespace === namespace ||
    (each.namespace === CRI_NAMESPACE && each.pod.config.metadata?.namespace === namespace);
  // One who names a namespace must not get its namesake in another.
  const eligible = all.filter(
    (each) => isHere(each) || (!podOnly && (namespace === 'default' || each.namespace !== CRI_NAMESPACE)),
  );
  const inPod = eligible.filter(({ pod }) => pod.name === wanted);
  const usual = inPod.filter(
    ({ name, pod }) => name === (pod.config.annotations[DEFAULT_CONTAINER] ?? wanted),
  );
  const named = eligible.filter(
    ({ name, pod }) => (!podOnly && name === wanted) || `${pod.name}/${name}` === wanted,
  );
  const prefixed = all.filter(({ id }) => !podOnly && wanted && id.startsWith(wanted));
  const ways = [latestAttempts(usual), latestAttempts(inPod), latestAttempts(named), prefixed];
  const first = podOnly ? CRI_NAMESPACE : namespace;
  const own = ways.map((way) => way.filter((each) => each.namespace === first));
  const found =
    [...own, ...ways.map((way) => way.filter(isHere)), ...ways].find(({ length }) => length > 0) ?? [];
  const quoted = JSON.stringify(typed);
  if (!found[0]) {
    const advice = 'see davit ps -a, or davit -n k8s.io ps -a for those made through CRI';
    const where = namespace === 'default' && !podOnly ? 'any namespace' : `namespace ${namespace}`;
    throw new DavitError('NotFound', `there is no container ${quoted} in ${where}; ${advice}`);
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
