import type * as nri from '../../proto/gen/nri.ts';
import { mergeResources, resourcesToNri } from '../nri/resources.ts';
import type { Resources } from './plugin.ts';

/** The updates and evictions of one reply. Updates to one container are joined, as a repeat would conflict. */
export class Requests {
  readonly #updates = new Map<string, { resources: Resources; ignoreFailure: boolean }>();
  readonly #evictions: nri.ContainerEviction[] = [];

  readonly update = (id: string, resources: Resources, options?: { ignoreFailure?: boolean }): void => {
    const earlier = this.#updates.get(id) ?? { resources: {}, ignoreFailure: true };
    this.#updates.set(id, {
      resources: mergeResources(earlier.resources, resources),
      ignoreFailure: earlier.ignoreFailure && options?.ignoreFailure === true,
    });
  };

  readonly evict = (containerId: string, reason: string): void => {
    this.#evictions.push({ containerId, reason });
  };

  build(): nri.UpdateContainersRequest {
    const update = [...this.#updates].map(([containerId, { resources, ignoreFailure }]) => ({
      containerId,
      linux: { resources: resourcesToNri(resources) },
      ignoreFailure,
    }));
    return { update, evict: this.#evictions };
  }
}
