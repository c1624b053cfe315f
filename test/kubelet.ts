// Runs static pods under a real kubelet. Run by hand in the test machine; see docs/testing.md.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { assertNothingLeft, eventually, fixture, ok, scratch, tool, writeFile } from './support/index.ts';
import { shieldHost, startKubelet } from './support/kubelet.ts';

const binary = process.env.DAVIT_TEST_KUBELET;
assert(binary, 'set DAVIT_TEST_KUBELET to the path of a kubelet');
shieldHost();
const accel = {
  name: '0',
  containerEdits: { deviceNodes: [{ path: '/dev/accel0', hostPath: '/dev/zero' }] },
};
const { daemon, image } = await fixture({
  plugins: { '10-greeter': tool('nri-env') },
  files: {
    'etc/cdi/accel.json': JSON.stringify({
      cdiVersion: '0.6.0',
      kind: 'example.com/accel',
      devices: [accel],
    }),
  },
});
const kubelet = await startKubelet(binary, daemon, {
  containerLogMaxSize: '64Ki',
  containerLogMonitorInterval: '3s',
  featureGates: { PodAndContainerStatsFromCRI: true },
});
after(async () => {
  await kubelet.stop();
  if (process.env.DAVIT_TEST_LOG) console.log(kubelet.log());
});

const added = [];
const IDLE = 'trap exit TERM; sleep 9999 & wait';
const container = (script, more = {}) => ({ name: 'main', image, command: ['sh', '-c', script], ...more });
const isReady = ({ conditions }) =>
  conditions?.some(({ type, status }) => type === 'Ready' && status === 'True');
const main = ({ containerStatuses }) => containerStatuses?.[0] ?? {};

function add(name, spec, annotations?) {
  added.push(name);
  kubelet.add(name, spec, annotations);
}

test('a pod with an init container, volumes, limits and probes gets ready', async () => {
  const volumeMounts = [{ name: 'site', mountPath: '/site' }];
  const server = container(`httpd -p 8080 -h /site; echo serving; ${IDLE}`, {
    volumeMounts,
    resources: { limits: { cpu: '500m', memory: '64Mi' } },
    readinessProbe: { httpGet: { port: 8080, path: '/page' }, periodSeconds: 1 },
    livenessProbe: { exec: { command: ['true'] }, periodSeconds: 1, timeoutSeconds: 30 },
  });
  add('web', {
    initContainers: [container('echo hello > /site/page', { name: 'init', volumeMounts })],
    containers: [server],
    volumes: [{ name: 'site', emptyDir: {} }],
  });
  const { podIP } = await kubelet.until('web', isReady);
  assert.equal(await (await fetch(`http://${podIP}:8080/page`)).text(), 'hello\n');
  assert.equal(await kubelet.logs('web', 'main'), 'serving\n');
  assert.match(await kubelet.run('web', 'main', 'env'), /NRI_PLUGIN=greeter/);
  assert.equal(await kubelet.run('web', 'main', 'hostname'), 'web-node\n');
});

test('the usual hardened settings, host network, a shared PID namespace and a CDI annotation work', async () => {
  const securityContext = {
    runAsUser: 1000,
    readOnlyRootFilesystem: true,
    allowPrivilegeEscalation: false,
    capabilities: { drop: ['ALL'] },
    seccompProfile: { type: 'RuntimeDefault' },
  };
  const script = `id -u; grep -E 'Seccomp:|NoNewPrivs' /proc/self/status; ls /dev/accel0; ${IDLE}`;
  const spec = {
    hostNetwork: true,
    shareProcessNamespace: true,
    containers: [container(script, { securityContext })],
  };
  add('hard', spec, { 'cdi.k8s.io/main': 'example.com/accel=0' });
  await kubelet.until('hard', isReady);
  const expected = '1000\nNoNewPrivs:\t1\nSeccomp:\t2\n/dev/accel0\n';
  await eventually(async () => assert.equal(await kubelet.logs('hard', 'main'), expected));
});

test('an exit is reported with its code and message, and the container is restarted', async () => {
  add('crash', { containers: [container('echo -n why > /dev/termination-log; exit 3')] });
  const status = await kubelet.until(
    'crash',
    (now) => main(now).restartCount > 0 && main(now).lastState.terminated,
  );
  const { exitCode, message } = main(status).lastState.terminated;
  assert.deepEqual({ exitCode, message }, { exitCode: 3, message: 'why' });
  kubelet.remove(added.pop());
});

test('running out of memory, and a missing image, are reported as kubelet knows them', async () => {
  const resources = { limits: { memory: '32Mi' } };
  add('hungry', { restartPolicy: 'Never', containers: [container('exec tail /dev/zero', { resources })] });
  add('missing', { containers: [container('true', { image: image.replace('busybox', 'absent') })] });
  await kubelet.until('hungry', (status) => main(status).state?.terminated?.reason === 'OOMKilled');
  await kubelet.until('missing', (status) => /ImagePull/.test(main(status).state?.waiting?.reason));
});

test('a log is rotated', async () => {
  add('loud', { containers: [container('trap exit TERM; while :; do seq 3000; sleep 1; done')] });
  await eventually(() => {
    const pod = readdirSync('/var/log/pods').find((name) => name.includes('loud'));
    const folder = `/var/log/pods/${pod}/main`;
    assert.ok(readdirSync(folder).length > 1);
    assert.match(readFileSync(`${folder}/0.log`, 'utf8'), / stdout F 3000\n/);
  }, 120_000);
  kubelet.remove(added.pop());
});

test('the summary and the metrics hold figures for pods and containers', async () => {
  await eventually(async () => {
    const { node, pods } = JSON.parse(await kubelet.ask('/stats/summary'));
    const { containers, network } = pods.find(({ podRef }) => podRef.name === 'web-node');
    const [{ cpu, memory, rootfs }] = containers;
    const figures = [cpu.usageCoreNanoSeconds, memory.workingSetBytes, rootfs.usedBytes, network.rxBytes];
    assert.ok(
      [...figures, node.runtime.imageFs.usedBytes].every((figure) => figure > 0),
      `${figures}`,
    );
  }, 120_000);
  assert.match(await kubelet.ask('/metrics/resource'), /container_memory_working_set_bytes.*pod="web-node"/);
  assert.match(await kubelet.ask('/metrics/cadvisor'), /container_cpu_usage_seconds_total.*pod="web-node"/);
});

test('pods are not restarted when the daemon is killed', async () => {
  const { containerID } = main(await kubelet.until('web', isReady));
  await daemon.restart('SIGKILL');
  add('after', { containers: [container(IDLE)] });
  await kubelet.until('after', isReady);
  assert.equal(main(await kubelet.until('web', isReady)).containerID, containerID);
});

test('a preStop hook runs, and removing every pod leaves nothing', async () => {
  const folder = scratch();
  const note = writeFile(`${folder}/note`, '');
  const lifecycle = { preStop: { exec: { command: ['sh', '-c', 'echo leaving > /host/note'] } } };
  add('polite', {
    containers: [container(IDLE, { lifecycle, volumeMounts: [{ name: 'host', mountPath: '/host' }] })],
    volumes: [{ name: 'host', hostPath: { path: folder } }],
  });
  await kubelet.until('polite', isReady);
  for (const name of added) kubelet.remove(name);
  // kubelet collects dead pods once a minute.
  await eventually(async () => (await ok(daemon.crictl(['pods', '--quiet']))) === '', 240_000);
  assert.equal(readFileSync(note, 'utf8'), 'leaving\n');
  await assertNothingLeft(daemon);
  const plugins = JSON.parse(await ok(daemon.davit(['plugins', 'ls', '-o', 'json'])));
  const idle = plugins.filter(({ name }) => ['pods', 'dra'].includes(name)).map(({ state }) => state);
  assert.deepEqual(idle, ['idle', 'idle']);
});
