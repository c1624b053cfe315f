import { checkIdentity, DEFAULT_INDEX } from '../identity.ts';
import type { Plugin } from '../plugin.ts';
import { Connection } from './connection.ts';
import type { LoadOptions, PodOptions, TestHost, TestPod } from './contract.ts';
import { Machine } from './machine.ts';
import { MemoryPod, undoneOnFailure } from './pod.ts';

async function connect(machine: Machine, plugin: Plugin<never>, options: LoadOptions): Promise<Connection> {
  checkIdentity(plugin.name, options.index ?? plugin.index ?? DEFAULT_INDEX);
  const connection: Connection = new Connection(plugin, options, (request) =>
    machine.applyEach(connection, request),
  );
  try {
    await connection.configure();
    const update = await connection.synchronize(
      [...machine.pods].map((pod) => pod.view()),
      [...machine.containers.values()].filter(({ isLive }) => isLive).map((container) => container.view()),
    );
    await machine.applyEach(connection, { update, evict: [] });
  } catch (error) {
    await connection.close();
    throw error;
  }
  machine.connections.add(connection);
  return connection;
}

/**
 * A host that needs no root and no daemon. It merges, checks and applies replies with the daemon's own code.
 *
 * @example
 * const host = createTestHost();
 * await host.load(plugin, { config: { greeting: 'hello' } });
 * const { env } = await host.run({ annotations: { 'example.com/greet': 'you' } });
 */
export function createTestHost(): TestHost {
  const machine = new Machine();

  async function disconnect(connection: Connection): Promise<void> {
    if (machine.connections.delete(connection)) await connection.close();
  }

  async function runPod(options: PodOptions = {}): Promise<TestPod> {
    const pod = new MemoryPod(machine, options);
    await pod.run();
    return pod;
  }

  return {
    updates: machine.updates,
    evictions: machine.evictions,
    errors: machine.errors,
    runPod,
    async load(source, options = {}) {
      const make = (): Plugin<never> => (typeof source === 'function' ? source() : source);
      let connection = await connect(machine, make(), options);
      return {
        stop: () => disconnect(connection),
        async restart(changed) {
          await disconnect(connection);
          connection = await connect(machine, make(), { ...connection.options, ...changed });
        },
      };
    },
    async run({ annotations, ...options } = {}) {
      const pod = await runPod({ annotations });
      return undoneOnFailure(pod, async () => {
        const container = await pod.createContainer(options);
        await container.start();
        return container;
      });
    },
    async close() {
      await Promise.all(machine.plugins().map(disconnect));
    },
  };
}
