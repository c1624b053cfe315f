// A container's SELinux labels, and the files that must carry them.
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import type { Context } from '../../context.ts';
import { ETC_FILES } from '../../pod/etc-files.ts';
import type { Pod } from '../../pod/pod.ts';
import { shmPath } from '../../pod/sandbox.ts';
import type { SpecInput } from '../build.ts';
import { relabel } from './relabel.ts';
import { freeLevel, type Labels, type SeLinux } from './selinux.ts';

/** Stored with the pod, so that it stays taken across restarts and is free once the pod is gone. */
function levelOf({ pods }: Pick<Context, 'pods'>, pod: Pod): string {
  const askedBy = ({ config }: Pod): string | undefined =>
    config.linux?.securityContext?.selinuxOptions?.level;
  const known = askedBy(pod) || pod.record.selinuxLevel;
  if (known) return known;
  const selinuxLevel = freeLevel(
    new Set(pods.list().map((other) => askedBy(other) || other.record.selinuxLevel)),
  );
  pods.save(pod, { selinuxLevel });
  return selinuxLevel;
}

/**
 * Without SELinux there are no labels, whatever was asked: manifests that name a type are written to run on
 * both kinds of host. A privileged container's process keeps the label that it inherits.
 */
export async function labelContainer(
  selinux: SeLinux,
  context: Pick<Context, 'pods'>,
  { container: { config, pod }, dryRun }: Pick<SpecInput, 'container' | 'dryRun'>,
): Promise<Partial<Labels>> {
  if (!selinux.enabled) return {};
  const security = config.linux?.securityContext;
  const podOptions = pod.config.linux?.securityContext?.selinuxOptions ?? {};
  const ownOptions = Object.entries(security?.selinuxOptions ?? {}).filter(([, value]) => value);
  const level = levelOf(context, pod);
  const labels = selinux.labels({ ...podOptions, ...Object.fromEntries(ownOptions) }, level);
  if (!dryRun) {
    const shared = ETC_FILES.map((name) => join(pod.stateDir, name));
    if (!pod.sharesWithHost('ipc')) shared.push(shmPath(pod));
    const podLabel = selinux.labels(podOptions, level).mount;
    for (const path of shared) await relabel(path, podLabel);
    for (const { hostPath, selinuxRelabel } of config.mounts)
      if (selinuxRelabel && hostPath) await relabel(realpathSync(hostPath), labels.mount);
  }
  return security?.privileged ? { mount: labels.mount } : labels;
}
