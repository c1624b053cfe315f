// A pod's user namespace: what may be asked for, and who gets at the pod's files.

import { chmodSync, chownSync, closeSync, fstatSync, openSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { type IDMapping, NamespaceMode, type NamespaceOption } from '../../../proto/gen/cri.ts';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import type { IdMapping, Process } from '../../base/oci-spec.ts';
import { O_PATH } from '../../linux/libc.ts';
import type { IdMappings } from '../../linux/user-namespace.ts';
import type { Container } from '../container/container.ts';
import { isolationOf } from '../runtime/isolation.ts';
import type { OciRuntime } from '../runtime/oci-runtime.ts';

/** The one id that the kernel keeps for "none". */
const INVALID_ID = 2 ** 32 - 1;

export interface UserNamespace extends IdMappings {
  /** The host's ids for the pod's root. */
  root: { uid: number; gid: number };
  /** The highest ids inside the pod. */
  last: { uid: number; gid: number };
}

export function mappingFromCri({ containerId, hostId, length }: IDMapping): IdMapping {
  return { containerID: containerId, hostID: hostId, size: length };
}

function refuse(problem: string): never {
  throw new DavitError('InvalidArgument', `userns_options: ${problem}`);
}

function soleRange(field: string, [range, ...more]: IDMapping[]): IDMapping {
  if (!range || more.length > 0) refuse(`${field} must hold exactly one mapping`);
  if (range.containerId !== 0 || range.length === 0) refuse(`${field} must map container id 0`);
  if (range.hostId === 0) refuse(`${field} must not map the host's id 0`);
  if (range.hostId + range.length > INVALID_ID) refuse(`${field} reaches past host id ${INVALID_ID - 1}`);
  return range;
}

/** Undefined for the host's. Throws if the request is not sound. */
export function userNamespaceFrom(options: NamespaceOption | undefined): UserNamespace | undefined {
  if (!options?.usernsOptions) return undefined;
  const { mode, uids, gids } = options.usernsOptions;
  if (mode === NamespaceMode.NODE) {
    if (uids.length + gids.length > 0) refuse('mode NODE takes no mappings');
    return undefined;
  }
  if (mode !== NamespaceMode.POD) refuse('mode must be POD or NODE');
  const [users, groups] = [soleRange('uids', uids), soleRange('gids', gids)];
  for (const kind of ['network', 'ipc', 'pid'] as const) {
    if (options[kind] === NamespaceMode.NODE) refuse(`mode POD rules out the host's ${kind} namespace`);
  }
  return {
    uidMappings: [mappingFromCri(users)],
    gidMappings: [mappingFromCri(groups)],
    root: { uid: users.hostId, gid: groups.hostId },
    last: { uid: users.length - 1, gid: groups.length - 1 },
  };
}

/** The OCI runtime walks to a container's rootfs as the pod's root, who is nobody special on the host. */
function requireSearchable(folder: string): void {
  if (!(statSync(folder).mode & 0o001)) {
    const problem = `a pod in a user namespace must be able to pass through ${folder}; run chmod o+x on it`;
    throw new DavitError('FailedPrecondition', problem);
  }
  if (folder !== '/') requireSearchable(dirname(folder));
}

export async function requireUserNamespaces(runtime: OciRuntime, stateDir: string): Promise<void> {
  if (!(await isolationOf(runtime)).userNamespaces) {
    throw new DavitError(
      'FailedPrecondition',
      `user namespaces need Linux 5.19 with them enabled, and an OCI runtime with id-mapped mounts, such as runc 1.2; this pod's is ${runtime.path}`,
    );
  }
  requireSearchable(realpathSync(stateDir));
}

/** Closes a state folder to all but the host's root and the pod's, who may only pass through. */
export function restrictToPod(folder: string, userNamespace: { root: { gid: number } } | undefined): void {
  if (userNamespace) chownSync(folder, 0, userNamespace.root.gid);
  chmodSync(folder, userNamespace ? 0o710 : 0o700);
}

/** A monitor's pipes are the host root's, so /dev/stdout would not open. Call while the process waits to start. */
export function handOverPipes(paths: string[], { root }: UserNamespace, user: Process['user']): void {
  for (const path of paths) {
    const fd = unlessMissing(() => openSync(path, O_PATH));
    if (fd === undefined) continue;
    try {
      if (fstatSync(fd).isFIFO()) chownSync(`/proc/self/fd/${fd}`, root.uid + user.uid, root.gid + user.gid);
    } finally {
      closeSync(fd);
    }
  }
}

export function handOverStdio({ pod: { userNamespace }, record: { process, user } }: Container): void {
  if (!userNamespace || !process || !user) return;
  const streams = [0, 1, 2].map((fd) => `/proc/${process.pid}/fd/${fd}`);
  handOverPipes(streams, userNamespace, user);
}
