import { DavitError, definePlugin, type Plugin, prefixed } from 'davit/sdk';
import { type Config, capacityOf, schema } from './config.ts';
import { dataKind } from './kinds/data.ts';
import { podKind } from './kinds/pod.ts';
import { Controller } from './run/controller.ts';
import { openStore } from './store.ts';

export function podsPlugin(): Plugin<Config> {
  let started: Controller | undefined;
  function controller(): Controller {
    if (started) return started;
    throw new DavitError('Unavailable', 'it is not configured yet');
  }
  return definePlugin<Config>({
    name: 'pods',
    config: { schema },
    configure({ config }) {
      const capacity = capacityOf(config);
      started ??= new Controller({
        config,
        capacity,
        store: openStore(prefixed('/var/lib/davit/plugins/pods')),
      });
    },
    shutdown: () => started?.halt(),
    kinds: {
      Pod: podKind(controller),
      ConfigMap: dataKind('ConfigMap', controller),
      Secret: dataKind('Secret', controller),
    },
    queries: {
      retry: () => controller().retry(),
      evict({ input }) {
        const { uid, reason } = (input ?? {}) as Record<string, unknown>;
        if (typeof uid === 'string' && typeof reason === 'string') return controller().evict(uid, reason);
        throw new DavitError('InvalidArgument', 'evict takes a uid and a reason, both strings');
      },
    },
  });
}
