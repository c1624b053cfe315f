// The files from which a container learns about its devices.
import { chmod, mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { prefixed, stringifyJson } from 'davit/sdk';
import type { AllocatedDeviceStatus } from '../api.ts';
import { type HeldClaim, type HeldDevice, isSameShare, type PodIdentity, requestOf } from './reservation.ts';

const CONTAINER_FOLDER = '/var/run/kubernetes.io/dra-device-attributes';
// A file holds one object for each version, and a reader takes the first that it knows.
const VERSIONS = ['v1beta1', 'v1alpha1'];

function podFolder(uid: string): string {
  return join(prefixed('/run/davit/plugins/dra'), uid);
}

/** A request's whole folder is mounted, so that a file in it can be replaced in one step. */
export function metadataMount(
  { uid }: PodIdentity,
  { podClaimName, name, isFromTemplate }: HeldClaim,
  request: string,
): { source: string; destination: string; type: string; options: string[] } {
  const claim = isFromTemplate ? `resourceclaimtemplates/${podClaimName}` : `resourceclaims/${name}`;
  return {
    source: join(podFolder(uid), claim, request),
    destination: join(CONTAINER_FOLDER, claim, request),
    type: 'bind',
    options: ['bind', 'ro', 'nosuid', 'nodev', 'noexec'],
  };
}

async function replace(path: string, draft: string, render: (generation: number) => string): Promise<void> {
  const old = await readFile(path, 'utf8').catch(() => '');
  const generation = Number(/"generation":(\d+)/.exec(old)?.[1] ?? 0);
  if (old === render(generation)) return;
  await writeFile(draft, render(generation + 1));
  await chmod(draft, 0o644);
  await rename(draft, path);
}

/** Writes the files of a claim that are absent or out of date. Calls for one pod must take turns. */
export async function writeMetadata(
  pod: PodIdentity,
  claim: HeldClaim,
  statuses: AllocatedDeviceStatus[] = [],
): Promise<void> {
  const entryOf = (device: HeldDevice): object => ({
    driver: device.driver,
    pool: device.pool,
    name: device.device,
    attributes: device.attributes,
    networkData: statuses.find((status) => isSameShare(status, device))?.networkData,
  });
  const fileOf = (device: HeldDevice): string => `${device.request} ${device.driver}`;
  for (const [file, sample] of new Map(claim.devices.map((device) => [fileOf(device), device]))) {
    const devices = claim.devices.filter((device) => fileOf(device) === file).map(entryOf);
    const render = (generation: number): string =>
      VERSIONS.map((version) => ({
        apiVersion: `metadata.resource.k8s.io/${version}`,
        kind: 'DeviceMetadata',
        metadata: { name: claim.name, namespace: pod.namespace, uid: claim.uid, generation },
        podClaimName: claim.isFromTemplate ? claim.podClaimName : undefined,
        requests: [{ name: sample.request, devices }],
      }))
        .map((object) => `${stringifyJson(object)}\n`)
        .join('');
    const { source } = metadataMount(pod, claim, requestOf(sample));
    await mkdir(source, { recursive: true });
    // Whatever the umask, and whoever the container's user is.
    await chmod(source, 0o755);
    await replace(join(source, `${sample.driver}-metadata.json`), join(podFolder(pod.uid), 'draft'), render);
  }
}

export function removeMetadata(uid: string): Promise<void> {
  return rm(podFolder(uid), { recursive: true, force: true });
}
