// Runs one container on this machine's cgroups, checks that nothing is left, and prints what it saw.
import { readdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { criClient } from './cri-client.ts';
import { assertNothingLeft, busybox, startDaemon, startRegistry } from './index.ts';

const [daemon, registry] = await Promise.all([startDaemon(), startRegistry()]);
const cri = await criClient(daemon, await registry.push('busybox:latest', busybox()));
const pod = await cri.runPod();
const { info } = await cri.runtime.containerStatus({
  containerId: await cri.start(pod, 'sleep 600'),
  verbose: true,
});
const findings = JSON.parse((await daemon.davit(['doctor', '-o', 'json'])).stdout);
const seen = {
  cgroups: readFileSync(`/proc/${JSON.parse(info.info).pid}/cgroup`, 'utf8'),
  inside: await cri.output(pod, 'cat /proc/self/cgroup'),
  runtimes: readdirSync(daemon.path('run/davit/runtimes')),
  advised: basename(findings.find(({ check }) => check === 'OCI runtime').detail),
};
await cri.removeAll();
await assertNothingLeft(daemon);
console.log(JSON.stringify(seen));
await Promise.all([daemon.stop(), registry.stop()]);
