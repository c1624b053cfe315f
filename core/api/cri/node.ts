// The calls about the runtime as a whole.
import { CgroupDriver, type RuntimeHandler, type RuntimeService } from '../../../proto/gen/cri.ts';
import { messageOf } from '../../base/errors.ts';
import { VERSION } from '../../base/package.ts';
import { savePodCidr } from '../../lifecycle/network/pod-cidr.ts';
import { isolationOf } from '../../lifecycle/runtime/isolation.ts';
import type { Runtimes } from '../../lifecycle/runtime/runtimes.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import { CRI_NAMESPACE, type CriParts } from './parts.ts';

const DRIVERS = { cgroupfs: CgroupDriver.CGROUPFS, systemd: CgroupDriver.SYSTEMD };

/** The handlers that can run a pod now, and what is wrong with the default one if it cannot. */
async function probeHandlers(runtimes: Runtimes): Promise<{ usable: RuntimeHandler[]; problem?: string }> {
  const results = await Promise.allSettled(
    runtimes.handlers.map(async (name) => ({
      name,
      features: await isolationOf(runtimes.inNamespace(CRI_NAMESPACE, name)),
    })),
  );
  const ofDefault = results[runtimes.handlers.indexOf('')];
  return {
    usable: results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : [])),
    problem: ofDefault?.status === 'rejected' ? messageOf(ofDefault.reason) : undefined,
  };
}

export function nodeHandlers({ networks, runtimes, paths }: CriParts): Handlers<typeof RuntimeService> {
  return {
    // `version` is that of kubelet's API, which has stayed the same since CRI began.
    version: () => ({
      version: '0.1.0',
      runtimeName: 'davit',
      runtimeVersion: VERSION,
      runtimeApiVersion: 'v1',
    }),
    async status() {
      const { usable, problem } = await probeHandlers(runtimes);
      const { ready, reason } = await networks.status();
      const conditions = [
        {
          type: 'RuntimeReady',
          status: !problem,
          ...(problem && { reason: 'OciRuntimeNotReady', message: problem }),
        },
        {
          type: 'NetworkReady',
          status: ready,
          ...(!ready && { reason: 'NetworkPluginNotReady', message: reason }),
        },
      ];
      return {
        status: { conditions },
        runtimeHandlers: usable,
        features: { supplementalGroupsPolicy: true, mountOptions: true },
      };
    },
    runtimeConfig: () => ({ linux: { cgroupDriver: DRIVERS[runtimes.cgroupDriver] } }),
    updateRuntimeConfig({ runtimeConfig }) {
      const podCidr = runtimeConfig?.networkConfig?.podCidr;
      if (podCidr) savePodCidr(paths.stateDir, podCidr);
      return {};
    },
  };
}
