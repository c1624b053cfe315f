// The folders that an image's `Volumes` name. Each becomes a copy outside the rootfs, which goes with the container.
import { existsSync, mkdirSync, statSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { Mount } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import { mountAll, unmountAll } from '../../linux/mount.ts';
import { resolveInRoot } from '../../linux/resolve-in-root.ts';
import { copyTree, makeRoot, measureTree, removeTree } from '../../snapshots/trees.ts';
import type { Container } from '../container/container.ts';
import type { SpecInput } from './build.ts';

const VOLUME_LIMIT = 128;
/** An empty folder there would hide the root, or what the kernel shows. */
const RESERVED = /^\/(?:(?:dev|proc|sys)(?:\/|$)|$)/;

function volumesDir({ dataDir }: Container): string {
  return join(dataDir, 'volumes');
}

/** With the image's links followed, so that two spellings of a place are seen to be one. */
function placeOf(root: string, path: string): { containerPath: string; source?: string } {
  const source = resolveInRoot(root, path);
  return { containerPath: resolve('/', source ? relative(root, source) : path), source };
}

async function copyVolumes({ container, dryRun }: SpecInput, paths: string[]): Promise<Mount[]> {
  const { rootfsDir, config, pod } = container;
  const taken = new Set(config.mounts.map((mount) => placeOf(rootfsDir, mount.containerPath).containerPath));
  const ids = pod.userNamespace && pod.config.linux?.securityContext?.namespaceOptions?.usernsOptions;
  const mounts: Mount[] = [];
  for (const path of paths) {
    const { containerPath, source } = placeOf(rootfsDir, path);
    if (taken.has(containerPath) || RESERVED.test(containerPath)) continue;
    if (source && !statSync(source).isDirectory()) continue;
    taken.add(containerPath);
    const hostPath = join(volumesDir(container), String(mounts.length));
    if (!dryRun) {
      // Closed to the host's users, since a copy may hold setuid programs and devices.
      mkdirSync(container.dataDir, { recursive: true, mode: 0o711 });
      mkdirSync(volumesDir(container), { recursive: true, mode: 0o700 });
      if (source) await copyTree(source, hostPath);
      else makeRoot(hostPath);
    }
    mounts.push(Mount.create({ hostPath, containerPath, uidMappings: ids?.uids, gidMappings: ids?.gids }));
  }
  return mounts;
}

/** Only CRI's containers get them, and only where the client mounts nothing. */
export async function makeDeclaredVolumes(input: SpecInput): Promise<Mount[]> {
  const { container, image, rootfs } = input;
  const paths = Object.keys(image.config.config?.Volumes ?? {});
  if (paths.length === 0 || container.pod.record.standalone) return [];
  if (paths.length > VOLUME_LIMIT || paths.some((path) => path.includes('\0'))) {
    const problem = `the image's config.Volumes must be at most ${VOLUME_LIMIT} paths, with no NUL`;
    throw new DavitError('InvalidArgument', problem);
  }
  await mountAll(rootfs, container.rootfsDir);
  try {
    return await copyVolumes(input, paths);
  } finally {
    await unmountAll(container.rootfsDir);
  }
}

export async function measureDeclaredVolumes(
  container: Container,
): Promise<{ size: number; inodes: number }> {
  return existsSync(volumesDir(container)) ? measureTree(volumesDir(container)) : { size: 0, inodes: 0 };
}

/** Repeatable. */
export async function removeDeclaredVolumes(container: Container): Promise<void> {
  if (existsSync(volumesDir(container))) await removeTree(volumesDir(container));
}
