import { readFileSync } from 'node:fs';
import { messageOf, unlessMissing } from '../../base/errors.ts';
import type { Paths } from '../../base/paths.ts';
import { type Config, loadConfig } from '../../daemon/config.ts';
import { CGROUP_ROOT, cgroupMode } from '../../lifecycle/cgroups/mode.ts';
import { systemdIsRunning } from '../../lifecycle/cgroups/systemd.ts';
import { runtimeCandidates } from '../../lifecycle/runtime/choice.ts';
import { findExecutable } from '../../linux/run.ts';

export interface Finding {
  check: string;
  ok: boolean;
  detail: string;
  /** What mends a check that failed. */
  fix?: string;
}

/** Those that the built-in network runs. */
const CNI_PLUGINS = ['bridge', 'host-local', 'portmap'];
const CONTROLLERS = ['cpu', 'memory', 'pids'];

function finding(check: string, ok: boolean, detail: string, fix: string): Finding {
  return ok ? { check, ok, detail } : { check, ok, detail, fix };
}

function install(debianPackage: string): string {
  return `sudo apt-get install ${debianPackage}`;
}

function kernelFile(path: string): string {
  return unlessMissing(() => readFileSync(path, 'utf8')) ?? '';
}

function root(): Finding {
  const uid = process.geteuid?.();
  return finding('root', uid === 0, `user id ${uid}`, 'run davit with sudo');
}

function program(name: string): Finding {
  const path = findExecutable(name);
  return finding(name, path !== undefined, path ?? 'not installed', install(name));
}

function ociRuntime({ oci_runtime: configured }: Config, { configFile }: Paths): Finding {
  const candidates = runtimeCandidates(configured);
  const path = candidates.map((name) => findExecutable(name)).find(Boolean);
  const fix = configured ? `install it, or change oci_runtime in ${configFile}` : install('runc');
  return finding(
    'OCI runtime',
    path !== undefined,
    path ?? `${candidates.join(' or ')} is not installed`,
    fix,
  );
}

function cniPlugins({ cni_bin_dirs: dirs }: Config): Finding {
  const missing = CNI_PLUGINS.filter((name) => !findExecutable(name, dirs));
  const detail =
    missing.length > 0 ? `no ${missing.join(' or ')} in ${dirs.join(' or ')}` : CNI_PLUGINS.join(', ');
  return finding('CNI plugins', missing.length === 0, detail, install('containernetworking-plugins'));
}

function overlay({ snapshotter = 'overlay' }: Config): Finding {
  const present = /\toverlay$/m.test(kernelFile('/proc/filesystems'));
  const needed = snapshotter.startsWith('overlay');
  const detail = present ? 'in the kernel' : needed ? 'not in the kernel' : `not needed by ${snapshotter}`;
  return finding('overlay', present || !needed, detail, 'sudo modprobe overlay');
}

function cgroups(): Finding {
  const mode = cgroupMode();
  const mounted = kernelFile('/proc/self/mounts').match(/(?<= cgroup )\S+/g) ?? [];
  const listed = mode === 'v2' ? kernelFile(`${CGROUP_ROOT}/cgroup.controllers`) : mounted.join();
  const missing = CONTROLLERS.filter((name) => !listed.split(/[\s,]/).includes(name));
  const detail = missing.length > 0 ? `${mode}, without ${missing.join(', ')}` : mode;
  const fix =
    mode !== 'v2' && mounted.length === 0
      ? `sudo mount -t cgroup2 cgroup2 ${CGROUP_ROOT}`
      : `boot with ${missing.map((name) => `cgroup_enable=${name}`).join(' ')}`;
  return finding('cgroups', missing.length === 0, detail, fix);
}

function cgroupDriver({ cgroup_driver: driver = 'cgroupfs' }: Config, { configFile }: Paths): Finding {
  const ok = driver !== 'systemd' || systemdIsRunning();
  const fix = `set cgroup_driver = "cgroupfs" in ${configFile}`;
  return finding('cgroup driver', ok, ok ? driver : 'systemd is not running', fix);
}

async function configuration({ configFile }: Paths): Promise<[Config, Finding]> {
  try {
    return [
      await loadConfig(configFile),
      { check: 'config', ok: true, detail: `${configFile} is valid or absent` },
    ];
  } catch (error) {
    // No file gives the defaults.
    return [await loadConfig(''), finding('config', false, messageOf(error), `edit or remove ${configFile}`)];
  }
}

/** Looks the host over. Changes nothing and needs no daemon. */
export async function examineHost(paths: Paths): Promise<Finding[]> {
  const [config, configFinding] = await configuration(paths);
  return [
    root(),
    configFinding,
    ociRuntime(config, paths),
    program('conmon'),
    program('catatonit'),
    cniPlugins(config),
    program('iptables'),
    overlay(config),
    cgroups(),
    cgroupDriver(config, paths),
  ];
}
