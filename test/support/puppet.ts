// Drives test/interop/cmd/nri-puppet, whose header describes its scripts.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after } from 'node:test';
import { criClient } from './cri-client.ts';
import { fixture } from './fixture.ts';
import { eventually } from './process.ts';
import { scratch, tool } from './tools.ts';

/** The `old` puppet is on NRI v0.9.0; a puppet by any other name is on the newest. */
export const STUBS = ['new', 'old'];

/** The annotation that gives one puppet its script. */
export function script(name, steps) {
  return { [`puppet/${name}`]: JSON.stringify(steps) };
}

export function adjusting(name, adjust) {
  return script(name, { CreateContainer: { reply: { adjust } } });
}

export function update(containerId, resources, more = {}) {
  return { containerId, linux: { resources }, ...more };
}

export const memoryLimit = (mebibytes) => ({ memory: { limit: { value: mebibytes * 2 ** 20 } } });

export const SLEEP = 'trap exit TERM; sleep 600 & wait';

/** Shell that prints one of the container's own cgroup files, by its v1 path or else its v2 name. */
export function cgroupValue(v1, v2) {
  return `cat /sys/fs/cgroup/${v1} 2>/dev/null || cat /sys/fs/cgroup/${v2}`;
}

/** A daemon with a puppet for each `NN-name` in `puppets`, which gives its `config` and `manifest`. */
export async function puppetFixture(puppets, { top = '', nri = '' } = {}) {
  const records = scratch();
  const plugins = {};
  const files = {};
  for (const [id, { config = {}, manifest = '' }] of Object.entries<{ config?; manifest? }>(puppets)) {
    const name = id.slice(3);
    plugins[id] = tool(name === 'old' ? 'nri-puppet-old' : 'nri-puppet');
    files[`etc/nri/conf.d/${name}.conf`] = JSON.stringify({ record: join(records, name), ...config });
    if (manifest) files[`etc/nri/plugins.d/${name}.toml`] = manifest;
  }
  const config = [top, '[nri]', nri].join('\n');
  const { daemon, image } = await fixture({ plugins, files, config });

  /** What a puppet has recorded, over all its starts. */
  function heard(name, event?) {
    const file = join(records, name);
    const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : [];
    return lines.map((line) => JSON.parse(line)).filter((entry) => !event || entry.event === event);
  }

  const stage = {
    daemon,
    image,
    heard,
    cri: await criClient(daemon, image),
    /** The events of one pod and its containers. */
    heardOf: (name, pod) => heard(name).filter((entry) => entry.pod?.id === pod),
    /** A pod without CNI, which is slow; `stage.cri.runPod` makes one with. */
    hostPod: (annotations = {}) =>
      stage.cri.runPod({ annotations, linux: { securityContext: { namespaceOptions: { network: 2 } } } }),
    /** The memory limit in a running container's cgroup, in MiB. */
    async memoryOf(containerId) {
      const { info } = await stage.cri.runtime.containerStatus({ containerId, verbose: true });
      const root = `/proc/${JSON.parse(info.info).pid}/root/sys/fs/cgroup`;
      const file = [`${root}/memory/memory.limit_in_bytes`, `${root}/memory.max`].find(existsSync);
      return Number(readFileSync(file, 'utf8')) / 2 ** 20;
    },
    /** Restarts the daemon, and gives the next Synchronize of each named puppet. */
    async restart(names, signal?) {
      const before = names.map((name) => heard(name, 'Synchronize').length);
      stage.cri.close();
      await daemon.restart(signal);
      stage.cri = await criClient(daemon, image);
      const next = (name, at) => eventually(() => heard(name, 'Synchronize')[before[at]] ?? false);
      return Promise.all(names.map(next));
    },
  };
  after(() => stage.cri.close());
  return stage;
}
