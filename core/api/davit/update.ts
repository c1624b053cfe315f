import { LinuxContainerResources } from '../../../proto/gen/cri.ts';
import type { UpdateRequest } from '../../../proto/gen/davit.ts';
import type { Resources } from '../../base/oci-spec.ts';
import { resourcesFromCri } from '../../lifecycle/spec/resources.ts';

/** The most that Linux allows. It stands for no limit, since crun 1.8 cannot write -1. */
const MOST_PIDS = 2n ** 22n;

/** The fields that an update sets, given the container's present ones. */
export function requestedResources(
  { resources, pidsLimit }: UpdateRequest,
  present: Resources = {},
): Resources {
  const wanted = LinuxContainerResources.create(resources);
  const limit = BigInt(present.memory?.limit ?? 0);
  const withSwap = BigInt(present.memory?.swap ?? 0);
  // The swap limit counts memory too. Left alone, it would refuse a rise and turn a cut into more swap.
  if (wanted.memoryLimitInBytes > 0n && limit > 0n && withSwap >= limit) {
    wanted.memorySwapLimitInBytes ||= wanted.memoryLimitInBytes + withSwap - limit;
  }
  return {
    ...resourcesFromCri(wanted),
    ...(pidsLimit ? { pids: { limit: pidsLimit < 0n ? MOST_PIDS : pidsLimit } } : {}),
  };
}
