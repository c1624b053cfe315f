// A plugin on the SDK that records each hook in a file and uses many kinds of adjustment.
import { appendFileSync } from 'node:fs';
import { definePlugin, runPlugin } from 'davit/sdk';
import { STATE_CHANGES } from '../../core/nri/events.ts';

const MIB = 2 ** 20;

function record(hook, { config, pod, container }, details = {}) {
  const entry = { hook, pod: pod?.id, container: container?.id, ...details };
  appendFileSync(config.journal, `${JSON.stringify(entry)}\n`);
}

const recorded = (hook) => [hook, (event) => record(hook, event)];
const plugin = definePlugin({
  name: 'probe',
  config: {
    schema: { type: 'object', required: ['journal'], properties: { greeting: { default: 'hello' } } },
  },
  ...Object.fromEntries([...STATE_CHANGES, 'stopContainer'].map(recorded)),
  configure: (event) =>
    record('configure', event, { runtime: event.runtime.name, env: Object.keys(process.env) }),
  synchronize(event) {
    const ids = (objects) => objects.map(({ id }) => id);
    record('synchronize', event, { pods: ids(event.pods), containers: ids(event.containers) });
  },
  createContainer(event) {
    record('createContainer', event);
    const { adjust, annotation, config, runtime } = event;
    if (annotation('probe/refuse')) throw new Error(annotation('probe/refuse'));
    adjust
      .setEnv('GREETING', config.greeting)
      .addMount({ source: config.journal, destination: '/journal' })
      .addDevice({ path: '/dev/probe', type: 'c', major: 1, minor: 5 })
      .setRlimit('RLIMIT_NOFILE', { soft: 321, hard: 654 })
      .setResources({ memory: { limit: 64 * MIB } });
    if (annotation('probe/shrink')) event.update(annotation('probe/shrink'), { memory: { limit: 48 * MIB } });
    if (annotation('probe/shrink-later')) {
      void runtime
        .updateContainers({ [annotation('probe/shrink-later')]: { memory: { limit: 32 * MIB } } })
        .then((failed) => record('updated', event, { failed }));
    }
  },
  validateContainerAdjustment(event) {
    record('validateContainerAdjustment', event);
    if (event.annotation('probe/reject')) event.reject(event.annotation('probe/reject'));
  },
  updateContainer: (event) =>
    record('updateContainer', event, { shares: String(event.resources.cpu?.shares) }),
});

void runPlugin(plugin);
