import type { RuntimeService } from '../../../proto/gen/cri.ts';
import { stringifyJson } from '../../base/json.ts';
import { nowNanos } from '../../base/time.ts';
import type { Pod } from '../../lifecycle/pod/pod.ts';
import { podNamespaces } from '../../lifecycle/spec/namespaces.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import { selectPods } from './filters.ts';
import { CRI_NAMESPACE, type CriParts, requireField, requirePod } from './parts.ts';
import { containerStatus, podStatus, podSummary } from './statuses.ts';

function verboseInfo(pod: Pod): Record<string, string> {
  const { init, network } = pod.record;
  const runtimeSpec = { linux: { cgroupsPath: pod.cgroupParent, namespaces: podNamespaces(pod) } };
  return {
    info: stringifyJson({ pid: init?.pid ?? 0, runtimeSpec, cniResult: network?.attachment?.result }),
  };
}

export function podHandlers({ lifecycle }: CriParts): Handlers<typeof RuntimeService> {
  const { pods } = lifecycle;
  return {
    async runPodSandbox({ config, runtimeHandler }, { signal }) {
      const pod = await pods.run(CRI_NAMESPACE, requireField(config, 'config'), { runtimeHandler, signal });
      return { podSandboxId: pod.id };
    },
    async stopPodSandbox({ podSandboxId }) {
      const pod = pods.find(CRI_NAMESPACE, podSandboxId);
      if (pod) await pods.stop(pod);
      return {};
    },
    async removePodSandbox({ podSandboxId }) {
      const pod = pods.find(CRI_NAMESPACE, podSandboxId);
      if (pod) await pods.remove(pod);
      return {};
    },
    async updatePodSandboxResources({ podSandboxId, overhead, resources }) {
      await pods.resize(requirePod(lifecycle, podSandboxId), { overhead, resources });
      return {};
    },
    podSandboxStatus({ podSandboxId, verbose }) {
      const pod = requirePod(lifecycle, podSandboxId);
      return {
        status: podStatus(pod),
        info: verbose ? verboseInfo(pod) : {},
        containersStatuses: [...pod.containers].filter(({ visible }) => visible).map(containerStatus),
        timestamp: nowNanos(),
      };
    },
    listPodSandbox: ({ filter }) => ({ items: selectPods(lifecycle, filter).map(podSummary) }),
  };
}
