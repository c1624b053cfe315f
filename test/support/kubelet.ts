// A real kubelet with no API server: it runs the static pods in a folder. Needs the test machine.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, openSync, readFileSync, rmSync } from 'node:fs';
import type { Daemon } from './daemon.ts';
import { eventually } from './process.ts';
import { scratch, writeFile } from './tools.ts';

const NODE = 'node';
const PORT = 10250;
/** What kubelet would set for the whole host. It is shown these values, and told to change none. */
const TUNABLES = {
  'vm/overcommit_memory': 1,
  'vm/panic_on_oom': 0,
  'kernel/panic': 10,
  'kernel/panic_on_oops': 1,
  'kernel/keys/root_maxkeys': 1_000_000,
  'kernel/keys/root_maxbytes': 25_000_000,
};

/** Call it before the daemon starts. Some of kubelet's paths cannot be moved. */
export function shieldHost(): void {
  assert(process.env.DAVIT_TEST_MACHINE, 'run this under test/support/machine');
  const mount = (...args) => execFileSync('mount', args);
  for (const [name, value] of Object.entries(TUNABLES))
    mount('--bind', writeFile(`${scratch()}/value`, `${value}\n`), `/proc/sys/${name}`);
  for (const folder of ['/var/lib', '/var/log']) mount('--bind', scratch(), folder);
}

export async function startKubelet(binary: string, daemon: Daemon, settings = {}) {
  const folder = scratch();
  mkdirSync(`${folder}/pods`);
  const config = {
    apiVersion: 'kubelet.config.k8s.io/v1beta1',
    kind: 'KubeletConfiguration',
    containerRuntimeEndpoint: `unix://${daemon.socket}`,
    staticPodPath: `${folder}/pods`,
    volumePluginDir: `${folder}/volume-plugins`,
    address: '127.0.0.1',
    port: PORT,
    authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
    authorization: { mode: 'AlwaysAllow' },
    protectKernelDefaults: true,
    failCgroupV1: false,
    failSwapOn: false,
    resolvConf: '',
    evictionHard: { 'nodefs.available': '1Mi' },
    imageGCHighThresholdPercent: 100,
    fileCheckFrequency: '1s',
    ...settings,
  };
  const log = openSync(`${folder}/log`, 'a');
  const flags = ['--config', writeFile(`${folder}/config.json`, JSON.stringify(config))];
  const child = spawn(binary, [...flags, '--hostname-override', NODE], { stdio: ['ignore', log, log] });
  const exited = once(child, 'exit');

  /** Its certificate is one that it has just made for itself. */
  async function ask(path: string, method = 'GET'): Promise<string> {
    const { request } = await import('node:https');
    const options = { host: '127.0.0.1', port: PORT, path, method, rejectUnauthorized: false };
    const [response] = await once(request(options).end(), 'response');
    const text = Buffer.concat(await response.toArray()).toString();
    assert.equal(response.statusCode, 200, text);
    return text;
  }

  /** Waits for a pod's status to pass `check`, and gives it. */
  function until(name: string, check) {
    return eventually(async () => {
      const { items } = JSON.parse(await ask('/pods'));
      const { status } = items.find(({ metadata }) => metadata.name === `${name}-${NODE}`);
      assert.ok(check(status), JSON.stringify(status));
      return status;
    }, 120_000);
  }

  const kubelet = {
    ask,
    until,
    log: () => readFileSync(`${folder}/log`, 'utf8'),
    add(name: string, spec, annotations = {}) {
      const pod = { apiVersion: 'v1', kind: 'Pod', metadata: { name, annotations }, spec };
      writeFile(`${folder}/pods/${name}.json`, JSON.stringify(pod));
    },
    remove: (name: string) => rmSync(`${folder}/pods/${name}.json`),
    logs: (pod: string, container: string, query = '') =>
      ask(`/containerLogs/default/${pod}-${NODE}/${container}?${query}`),
    run: (pod: string, container: string, command: string) =>
      ask(`/run/default/${pod}-${NODE}/${container}?cmd=${encodeURIComponent(command)}`, 'POST'),
    async stop() {
      child.kill();
      await exited;
    },
  };
  await eventually(() => ask('/healthz')).catch((cause) => {
    throw new Error(`kubelet did not start\n${kubelet.log()}`, { cause });
  });
  return kubelet;
}
