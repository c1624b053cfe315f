import type { RuntimeService } from '../../../proto/gen/cri.ts';
import { stringifyJson } from '../../base/json.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import { checkResources } from '../../lifecycle/spec/checks.ts';
import { resourcesFromCri } from '../../lifecycle/spec/resources.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import { selectContainers } from './filters.ts';
import { CRI_NAMESPACE, type CriParts, requireContainer, requireField, requirePod } from './parts.ts';
import { containerStatus, containerSummary } from './statuses.ts';

function verboseInfo(container: Container): Record<string, string> {
  const { podId, process, snapshotter, id } = container.record;
  return {
    info: stringifyJson({
      sandboxID: podId,
      pid: process?.pid ?? 0,
      snapshotter,
      snapshotKey: id,
      runtimeSpec: container.spec(),
    }),
  };
}

export function containerHandlers({ lifecycle }: CriParts): Handlers<typeof RuntimeService> {
  const { containers } = lifecycle;
  return {
    async createContainer({ podSandboxId, config, sandboxConfig }, { signal }) {
      const pod = requirePod(lifecycle, podSandboxId);
      const options = { signal, privilegedPod: sandboxConfig?.linux?.securityContext?.privileged };
      return { containerId: (await containers.create(pod, requireField(config, 'config'), options)).id };
    },
    async startContainer({ containerId }, { signal }) {
      await containers.start(requireContainer(lifecycle, containerId), { signal });
      return {};
    },
    async stopContainer({ containerId, timeout }, { signal }) {
      const container = containers.find(CRI_NAMESPACE, containerId);
      if (container) await containers.stop(container, Number(timeout), signal);
      return {};
    },
    async removeContainer({ containerId }) {
      const container = containers.find(CRI_NAMESPACE, containerId);
      if (container) await containers.remove(container);
      return {};
    },
    async updateContainerResources({ containerId, linux }) {
      await containers.update(
        requireContainer(lifecycle, containerId),
        resourcesFromCri(checkResources(requireField(linux, 'linux'))),
      );
      return {};
    },
    containerStatus({ containerId, verbose }) {
      const container = requireContainer(lifecycle, containerId);
      return { status: containerStatus(container), info: verbose ? verboseInfo(container) : {} };
    },
    listContainers: ({ filter }) => ({
      containers: selectContainers(lifecycle, filter).map(containerSummary),
    }),
  };
}
