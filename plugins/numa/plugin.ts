import { mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { definePlugin, type Plugin, type PluginEvent, prefixed } from 'davit/sdk';
import { topologyCommand } from './command.ts';
import { type Config, reservedCpus, schema } from './config.ts';
import { Ledger } from './ledger.ts';
import { Manager } from './manager.ts';
import { readTopology } from './topology.ts';

export function numaPlugin(): Plugin<Config> {
  const poolFile = prefixed('/run/davit/plugins/numa/own-cpus.json');
  const marker = prefixed('/var/lib/davit/plugins/numa/keep-started');
  let manager: Manager;
  let marked: boolean | undefined;
  let queue: Promise<unknown> = Promise.resolve();

  /** A restarted daemon must start the plugin at once, or new containers would run on held CPUs. */
  async function keepStarted({ runtime }: PluginEvent<Config>): Promise<void> {
    const wanted = manager.ledger.holders.size > 0;
    if (runtime.name !== 'davit' || wanted === marked) return;
    if (wanted) await mkdir(dirname(marker), { recursive: true }).then(() => writeFile(marker, ''));
    else await rm(marker, { force: true });
    marked = wanted;
  }

  /** Hooks take turns, so the stop that follows a timed-out create cannot overtake it. */
  function inTurn<Event extends PluginEvent<Config>>(
    work: (event: Event) => unknown,
  ): (event: Event) => unknown {
    return (event) => {
      const done = queue.then(async () => {
        await work(event);
        await Promise.all([manager.pool.save(), keepStarted(event)]);
      });
      queue = done.catch(() => {});
      return done;
    };
  }

  return definePlugin<Config>({
    name: 'numa',
    index: '95',
    config: { schema },
    async configure({ config, runtime }): Promise<void> {
      const topology = await readTopology(config.sysfs_root);
      const ledger = new Ledger(topology, reservedCpus(config, topology));
      manager = new Manager({ ledger, config, runtime, poolFile });
    },
    synchronize: inTurn((event) => manager.synchronize(event)),
    createContainer: inTurn((event) => manager.create(event)),
    postStartContainer: inTurn((event) => manager.started(event)),
    updateContainer: inTurn((event) => manager.update(event)),
    stopContainer: inTurn((event) => manager.stop(event)),
    removeContainer: inTurn((event) => manager.remove(event)),
    queries: { assignments: () => manager.ledger.assignments() },
    commands: { 'numa topology': topologyCommand },
  });
}
