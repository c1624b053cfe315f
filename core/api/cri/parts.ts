import { DavitError } from '../../base/errors.ts';
import type { Paths } from '../../base/paths.ts';
import type { Images } from '../../images/images.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import type { Lifecycle } from '../../lifecycle/lifecycle.ts';
import type { Networks } from '../../lifecycle/network/networks.ts';
import type { Pod } from '../../lifecycle/pod/pod.ts';
import type { Runtimes } from '../../lifecycle/runtime/runtimes.ts';

export const CRI_NAMESPACE = 'k8s.io';

/** What the CRI handlers translate to. */
export interface CriParts {
  paths: Paths;
  lifecycle: Lifecycle;
  images: Images;
  networks: Networks;
  runtimes: Runtimes;
}

export function requirePod(lifecycle: Lifecycle, id: string): Pod {
  const pod = lifecycle.pods.find(CRI_NAMESPACE, id);
  if (!pod) throw new DavitError('NotFound', `pod ${JSON.stringify(id)} not found`);
  return pod;
}

export function requireContainer(lifecycle: Lifecycle, id: string): Container {
  const container = lifecycle.containers.find(CRI_NAMESPACE, id);
  if (!container) throw new DavitError('NotFound', `container ${JSON.stringify(id)} not found`);
  return container;
}

export function requireField<T>(value: T | undefined, field: string): T {
  if (value === undefined) throw new DavitError('InvalidArgument', `the request needs ${field}`);
  return value;
}
