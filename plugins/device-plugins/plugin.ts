import { type CreateContainerEvent, DavitError, definePlugin, type Plugin, queryPlugin } from 'davit/sdk';
import { inject } from './inject.ts';
import { inventory, listCommand } from './inventory.ts';
import { Registrar } from './registrar.ts';
import type { PodObject } from './requests.ts';
import { type Allocation, BOOT_ID, Reservations } from './reservations.ts';

const RESERVED = 'device-plugins.davit.dev/reserved';

export function devicePluginsPlugin(): Plugin {
  const registrar = new Registrar(retryPending);
  let reservations: Reservations;

  function retryPending(): void {
    // pods may be disabled; it also retries on a timer.
    queryPlugin('pods', 'retry', { input: {} }).catch(() => {});
  }

  /** Makes a container's devices ready, and gives what to inject. */
  async function prepare(uid: string, held: Allocation, signal: AbortSignal): Promise<Allocation> {
    const isStale = held.bootId !== BOOT_ID;
    if (!isStale && !held.needsPreStart) return held;
    const ids = held.devices.map(({ id }) => id);
    const endpoint = await registrar.awaitListing(held.resource, ids, signal);
    const { needsPreStart } = endpoint.options;
    const grant = isStale ? await endpoint.allocate(ids, signal) : held.grant;
    const ready = { ...held, grant, needsPreStart, bootId: BOOT_ID };
    if (isStale) await reservations.replace(uid, ready);
    if (needsPreStart) await endpoint.preStart(ids, signal);
    return ready;
  }

  async function createContainer({ pod, container, adjust, signal }: CreateContainerEvent): Promise<void> {
    if (pod.annotations[RESERVED] === undefined) return;
    const held = reservations.get(pod.uid);
    if (held?.pod.name !== pod.name || held.pod.namespace !== pod.namespace) {
      const cause = 'holds no devices; ask for them with resource limits in a Pod';
      throw new DavitError('PermissionDenied', `${RESERVED}: pod ${pod.namespace}/${pod.name} ${cause}`);
    }
    for (const allocation of held.allocations.filter((each) => each.container === container.name)) {
      await inject(adjust, await prepare(pod.uid, allocation, signal));
    }
  }

  return definePlugin({
    name: 'device-plugins',
    index: '80',
    config: { schema: { type: 'object', additionalProperties: false } },
    async configure(): Promise<void> {
      reservations ??= new Reservations(registrar.endpoints);
      await registrar.start();
    },
    shutdown: () => registrar.stop(),
    createContainer,
    queries: {
      async reserve({ input, signal }): Promise<object> {
        const { pod } = input as { pod: PodObject };
        const pending = await reservations.reserve(pod, signal);
        return pending === undefined ? { annotations: { [RESERVED]: 'true' }, status: {} } : { pending };
      },
      async release({ input }): Promise<object> {
        if (await reservations.release((input as { uid: string }).uid)) retryPending();
        return {};
      },
      assignments: () =>
        reservations.all().flatMap(({ pod, allocations }) =>
          allocations.map(({ container, init, resource, devices }) => ({
            pod,
            container,
            init,
            resource,
            devices,
          })),
        ),
      allocatable: () =>
        [...registrar.endpoints.values()].map(({ resource, devices }) => ({
          resource,
          devices: devices.filter(({ healthy }) => healthy).map(({ id, numaNodes }) => ({ id, numaNodes })),
        })),
      devices: () => inventory(registrar.endpoints.values(), reservations.all()),
    },
    commands: { 'device-plugins ls': listCommand },
  });
}
