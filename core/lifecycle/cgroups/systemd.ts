// Under the systemd driver a pod is a slice, and each container a scope in it that the OCI runtime asks for.
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { DavitError } from '../../base/errors.ts';
import { findExecutable, run } from '../../linux/run.ts';

export type CgroupDriver = 'cgroupfs' | 'systemd';

const SLICE = /^(-|[\w.\\]+(-[\w.\\]+)*)\.slice$/;
const SCOPE = /^([^:/]+\.slice):([^:/]*):([^:/]+)$/;
const STOP_TIMEOUT_MS = 30_000;

export function systemdIsRunning(): boolean {
  return existsSync('/run/systemd/system');
}

/** A slice's name, or a path that ends in one, as a path: each dash in the name is a level. */
export function slicePath(slice: string): string {
  const name = basename(slice);
  if (!SLICE.test(name)) {
    throw new DavitError(
      'InvalidArgument',
      `cgroup_parent ${JSON.stringify(slice)} is not a slice, and cgroup_driver is systemd; give the client the same driver`,
    );
  }
  if (name === '-.slice') return '/';
  const levels = basename(name, '.slice').split('-');
  return levels.map((_, depth) => `/${levels.slice(0, depth + 1).join('-')}.slice`).join('');
}

/** What OCI runtimes take as `cgroupsPath` under this driver. */
export function scopeIn(slice: string, id: string): string {
  return `${basename(slice) || '-.slice'}:davit:${id}`;
}

/** The path below a hierarchy's root for a spec's `cgroupsPath`, under either driver. */
export function realCgroupPath(cgroupsPath: string): string {
  const [, slice, prefix, name] = SCOPE.exec(cgroupsPath) ?? [];
  if (!slice) return cgroupsPath;
  const unit = name?.endsWith('.slice') ? name : `${prefix}-${name}.scope`;
  return `${slicePath(slice).replace(/\/$/, '')}/${unit}`;
}

/** systemd keeps a slice, empty or not, until told to stop it. Repeatable. */
export async function stopSlice(slice: string): Promise<void> {
  const path = findExecutable('systemctl');
  if (!path || !systemdIsRunning()) return;
  const args = ['stop', '--', basename(slice)];
  const { code, stderr } = await run({ path, args, timeoutMs: STOP_TIMEOUT_MS });
  if (code !== 0) throw new DavitError('Unknown', `systemctl ${args.join(' ')}: ${stderr.toString().trim()}`);
}
