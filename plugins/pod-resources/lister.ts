// Joins CRI's pods and containers with what each holds.
import { connectCri, DavitError } from 'davit/sdk';
import type { Claim, ContainerResources, Devices, PodName, PodResources } from './api.ts';
import { ask, type Cpus, type HeldClaims, type Holder, type ResourceDevices } from './sources.ts';

const SANDBOX_READY = 0;
const CONTAINER_EXITED = 2;

interface Sandbox extends PodName {
  uid: string;
  containers: { id: string; name: string }[];
}

async function readySandboxes(signal: AbortSignal): Promise<Sandbox[]> {
  const { runtime, close } = await connectCri();
  try {
    const [{ items }, { containers }] = await Promise.all([
      runtime.listPodSandbox({ filter: { state: { state: SANDBOX_READY } } }, { signal }),
      runtime.listContainers({}, { signal }),
    ]);
    return items.map(({ id, metadata: { uid = '', name = '', namespace = '' } = {} }) => ({
      uid,
      name,
      namespace,
      containers: containers
        .filter(({ podSandboxId, state }) => podSandboxId === id && state !== CONTAINER_EXITED)
        .map((container) => ({ id: container.id, name: container.metadata?.name ?? '' })),
    }));
  } finally {
    close();
  }
}

/** One entry for each device and node, which is how kubelet's clients expect them. */
function entriesOf({ resource, devices }: ResourceDevices): Devices[] {
  return devices.flatMap(({ id, numaNodes }): Devices[] => {
    if (numaNodes.length === 0) return [{ resource, ids: [id] }];
    return numaNodes.map((node) => ({ resource, ids: [id], topology: { nodes: [{ id: node }] } }));
  });
}

function claimsOf({ claims }: HeldClaims): Claim[] {
  return claims.map(({ name, namespace, devices }) => ({
    name,
    namespace,
    devices: devices.map(({ driver, pool, device, shareID, cdiDevices }) => ({
      driver,
      pool,
      device,
      shareId: shareID,
      cdiDevices: cdiDevices.map((cdi) => ({ name: cdi })),
    })),
  }));
}

export async function listPods(signal: AbortSignal): Promise<PodResources[]> {
  const [sandboxes, cpus, devices = [], claims = []] = await Promise.all([
    readySandboxes(signal),
    ask<Cpus>('numa', 'assignments', signal),
    ask<(Holder & ResourceDevices & { init: boolean })[]>('device-plugins', 'assignments', signal),
    ask<HeldClaims[]>('dra', 'assignments', signal),
  ]);
  return sandboxes.map(({ uid, name, namespace, containers: live }) => {
    const inPod = ({ pod }: Holder): boolean =>
      pod.uid === uid && pod.name === name && pod.namespace === namespace;
    const [ownDevices, ownClaims] = [devices.filter(inPod), claims.filter(inPod)];
    // A container holds its devices between runs too, but an init container passes them on.
    const holders = [...ownDevices.filter(({ init }) => !init), ...ownClaims].map(
      ({ container }) => container,
    );
    const names = [...new Set([...live.map((each) => each.name), ...holders])].sort();
    const containers = names.map((container): ContainerResources => {
      const ids = live.filter((each) => each.name === container).map(({ id }) => id);
      const isOwn = (holder: Holder): boolean => holder.container === container;
      return {
        name: container,
        cpus: cpus?.containers.find(({ id }) => ids.includes(id))?.cpus ?? [],
        devices: ownDevices.filter(isOwn).flatMap(entriesOf),
        claims: ownClaims.filter(isOwn).flatMap(claimsOf),
      };
    });
    return { name, namespace, containers };
  });
}

export async function getPod({ name, namespace }: PodName, signal: AbortSignal): Promise<PodResources> {
  const found = (await listPods(signal)).find((pod) => pod.name === name && pod.namespace === namespace);
  if (found) return found;
  throw new DavitError(
    'NotFound',
    `no pod ${JSON.stringify(name)} runs in namespace ${JSON.stringify(namespace)}`,
  );
}

export async function getAllocatableResources(
  signal: AbortSignal,
): Promise<{ devices: Devices[]; cpus: number[] }> {
  const [cpus, devices = []] = await Promise.all([
    ask<Cpus>('numa', 'assignments', signal),
    ask<ResourceDevices[]>('device-plugins', 'allocatable', signal),
  ]);
  return { devices: devices.flatMap(entriesOf), cpus: cpus?.allocatable ?? [] };
}
