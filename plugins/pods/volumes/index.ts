// A pod's volumes, in one folder per pod that only root can enter. Calls about one pod take turns.
import { chmod, chown, mkdir, realpath, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import { DavitError, parseQuantity, prefixed } from 'davit/sdk';
import type { Container } from '../spec/container-fields.ts';
import type { Mount } from '../spec/cri-types.ts';
import type { Pod } from '../spec/pod.ts';
import { divideUp, UNIT } from '../spec/resources.ts';
import { resolve, type Sources, volumeReference } from '../spec/sources.ts';
import type { Volume } from '../spec/volume-fields.ts';
import { prepareHostPath } from './host-path.ts';
import { mountMemory, unmountUnder } from './kernel-mounts.ts';
import { project } from './projection.ts';
import { pinSubPath } from './sub-path.ts';

const PROPAGATION = { None: 0, HostToContainer: 1, Bidirectional: 2 } as const;
/** A volume's mode until it is handed over. After that, the pod's own chown or chmod stays. */
const UNFINISHED = 0;
const turns = new Map<string, Promise<unknown>>();

async function inFolder<T>(uid: string, work: (folder: string) => Promise<T>): Promise<T> {
  if (!/^[\w-]+$/.test(uid))
    throw new DavitError('InvalidArgument', `${JSON.stringify(uid)} is not a pod's uid`);
  const run = async (): Promise<T> => {
    const root = prefixed('/var/lib/davit/plugins/pods/volumes');
    await mkdir(dirname(root), { recursive: true });
    await mkdir(root, { recursive: true, mode: 0o700 });
    // The mount table holds real paths.
    return work(join(await realpath(root), uid));
  };
  const turn = (turns.get(uid) ?? Promise.resolve()).then(run, run);
  turns.set(uid, turn);
  try {
    return await turn;
  } finally {
    if (turns.get(uid) === turn) turns.delete(uid);
  }
}

async function prepareVolume(pod: Pod, volume: Volume, folder: string, sources: Sources): Promise<void> {
  if (volume.hostPath) return prepareHostPath(volume.hostPath);
  const group = pod.spec.securityContext?.fsGroup;
  const reference = volumeReference(volume);
  const contents = reference && resolve(pod, reference, sources);
  await mkdir(dirname(folder), { recursive: true });
  await mkdir(folder, { recursive: true, mode: UNFINISHED });
  if (volume.secret || volume.emptyDir?.medium) {
    const bytes = divideUp(parseQuantity(volume.emptyDir?.sizeLimit ?? 0), UNIT);
    await mountMemory(folder, `mode=${UNFINISHED}${bytes ? `,size=${bytes}` : ''}`);
  }
  if (((await stat(folder)).mode & 0o777) === UNFINISHED) {
    if (group !== undefined) await chown(folder, -1, group);
    await chmod(folder, (contents ? 0o755 : 0o777) | (group === undefined ? 0 : 0o2000));
  }
  const projection = volume.configMap ?? volume.secret;
  if (!projection || !contents) return;
  const everyKey = [...contents.keys()].map((key) => ({ key, path: key, mode: undefined }));
  const files = (projection.items?.length ? projection.items : everyKey).flatMap(({ key, path, mode }) => {
    const value = contents.get(key);
    return value ? { path, contents: value, mode: mode ?? projection.defaultMode } : [];
  });
  await project(folder, files, group);
}

/**
 * Repeatable: call it again after a reboot, and to refresh the files when a ConfigMap or Secret changes.
 * A volume that fails keeps what it had and holds up no other; the first failure is thrown.
 */
export function prepareVolumes(pod: Pod, sources: Sources): Promise<void> {
  return inFolder(pod.metadata.uid, async (folder) => {
    const failures: DavitError[] = [];
    for (const volume of pod.spec.volumes ?? []) {
      await prepareVolume(pod, volume, join(folder, 'volumes', volume.name), sources).catch((cause) => {
        failures.push(
          new DavitError('FailedPrecondition', `volume "${volume.name}": ${cause.message}`, { cause }),
        );
      });
    }
    if (failures[0]) throw failures[0];
  });
}

/** `hosts`, if given, becomes the container's /etc/hosts. */
export function containerMounts(
  { metadata, spec }: Pod,
  container: Container,
  { expanded, hosts }: { expanded(template: string): string; hosts: string | undefined },
): Promise<Mount[]> {
  return inFolder(metadata.uid, async (folder) => {
    const own = join(folder, 'containers', container.name);
    await mkdir(own, { recursive: true });
    const mounts: Mount[] = [];
    for (const [index, mount] of container.volumeMounts?.entries() ?? []) {
      const volume = spec.volumes?.find(({ name }) => name === mount.name);
      const whole = volume?.hostPath?.path ?? join(folder, 'volumes', mount.name);
      const subPath = mount.subPathExpr ? expanded(mount.subPathExpr) : mount.subPath;
      if (mount.subPathExpr && (!subPath || /\$\(.*\)/.test(subPath)))
        throw new DavitError('InvalidArgument', `volumeMounts[${index}].subPathExpr names an unset variable`);
      const hostPath = subPath ? join(own, String(index)) : whole;
      if (subPath) await pinSubPath(whole, subPath, hostPath);
      mounts.push({
        hostPath,
        containerPath: posix.resolve('/', mount.mountPath),
        readonly: Boolean(mount.readOnly || volume?.configMap || volume?.secret),
        recursiveReadOnly: mount.recursiveReadOnly === 'Enabled',
        propagation: PROPAGATION[mount.mountPropagation ?? 'None'],
        selinuxRelabel: !volume?.hostPath,
      });
    }
    if (hosts && !mounts.some(({ containerPath }) => containerPath === '/etc/hosts')) {
      const hostPath = join(own, 'hosts');
      await writeFile(hostPath, hosts);
      await chmod(hostPath, 0o644);
      const readonly = container.securityContext?.readOnlyRootFilesystem;
      mounts.push({ hostPath, containerPath: '/etc/hosts', readonly, selinuxRelabel: true });
    }
    return mounts;
  });
}

/** Repeatable. Call it once the pod's containers are gone. */
export function removeVolumes({ metadata }: { metadata: { uid: string } }): Promise<void> {
  return inFolder(metadata.uid, async (folder) => {
    await unmountUnder(folder);
    await rm(folder, { recursive: true, force: true });
  });
}
