// The calls about the runtime as a whole.
import { CgroupDriver, type RuntimeService } from '../../../proto/gen/cri.ts';
import { VERSION } from '../../base/package.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import type { CriParts } from './parts.ts';

export function nodeHandlers({ networks }: CriParts): Handlers<typeof RuntimeService> {
  return {
    // `version` is that of kubelet's API, which has stayed the same since CRI began.
    version: () => ({
      version: '0.1.0',
      runtimeName: 'davit',
      runtimeVersion: VERSION,
      runtimeApiVersion: 'v1',
    }),
    status() {
      const { ready, reason } = networks.status();
      const conditions = [
        { type: 'RuntimeReady', status: true },
        {
          type: 'NetworkReady',
          status: ready,
          ...(!ready && { reason: 'NetworkPluginNotReady', message: reason }),
        },
      ];
      return { status: { conditions }, features: { supplementalGroupsPolicy: true } };
    },
    runtimeConfig: () => ({ linux: { cgroupDriver: CgroupDriver.CGROUPFS } }),
  };
}
