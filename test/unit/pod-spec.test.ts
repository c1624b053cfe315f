import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { expand } from '../../plugins/pods/spec/environment.ts';
import {
  checkConfigMap,
  checkPod,
  checkSecret,
  containerConfig,
  qosOf,
  requestsOf,
  sandboxConfig,
} from '../../plugins/pods/spec/index.ts';
import { scratch } from '../support/index.ts';

process.env.DAVIT_PREFIX = scratch();
const UNIT = 10n ** 9n;
const head = (kind, namespace) => ({ apiVersion: 'v1', kind, metadata: { name: 'web', namespace } });
const app = (more, name = 'app') => ({ name, image: 'busybox:1', ...more });
const manifest = (container, spec) => ({ ...head('Pod'), spec: { containers: [app(container)], ...spec } });
const podOf = (container, spec) => {
  const pod = checkPod(manifest(container, spec));
  return { ...pod, metadata: { ...pod.metadata, uid: 'a-b' } };
};
const holding =
  (...objects) =>
  (kind, namespace, name) =>
    objects.find(
      (item) => item.kind === kind && item.metadata.namespace === namespace && item.metadata.name === name,
    );
const configOf = (pod, more) =>
  containerConfig(pod, pod.spec.containers[0], {
    attempt: 0,
    image: { id: 'sha256:0' },
    sources: holding(),
    podIPs: ['10.0.0.2'],
    node: { cpu: 4n * UNIT, memory: 2n ** 30n * UNIT },
    ...more,
  });

test('an exported pod is accepted, less what the server wrote', () => {
  const exported = manifest(
    { resources: {}, terminationMessagePolicy: 'File' },
    { dnsPolicy: 'ClusterFirst', priority: 0, volumes: [{ name: 'v', emptyDir: null }] },
  );
  Object.assign(exported.metadata, { uid: '../x', creationTimestamp: null, managedFields: [{}] });
  const pod = checkPod({ ...exported, status: { phase: 'Running' } });
  assert.deepEqual(pod.metadata, { name: 'web', namespace: 'default' });
  assert.equal(pod.status, undefined);
  assert.equal(pod.spec.restartPolicy, 'Always');
  assert.equal(pod.spec.containers[0].imagePullPolicy, 'IfNotPresent');
  assert.equal(podOf({ image: 'localhost:5000/app' }).spec.containers[0].imagePullPolicy, 'Always');
  assert.deepEqual(pod.spec.volumes, [{ name: 'v', emptyDir: {} }]);
  assert.deepEqual(checkPod(pod), pod);
});

test("a cluster's token volume is dropped, but not one that a user wrote", () => {
  const name = 'kube-api-access-x7k2p';
  const mounts = { volumeMounts: [{ name, mountPath: '/var/run/secrets/kubernetes.io/serviceaccount' }] };
  const volumes = [{ name, projected: { sources: [{ serviceAccountToken: { path: 'token' } }] } }];
  const written = manifest(mounts, { volumes, initContainers: [app(mounts, 'init')] });
  assert.throws(() => checkPod(written), /volumes\[0\].projected is not supported/);
  written.metadata.uid = 'u';
  assert.deepEqual(checkPod(written), checkPod(manifest({}, { initContainers: [app({}, 'init')] })));
  volumes.push({ name: 'mine', projected: {} });
  assert.throws(() => checkPod(written), /projected is not supported/);
});

test('a refusal names the field', () => {
  for (const [container, spec, message] of [
    [{ livenessProbe: {} }, {}, /^spec.containers\[0\].livenessProbe is not supported/],
    [{}, { volumes: [{ name: 'v', nfs: {} }] }, /volumes\[0\].nfs is not supported/],
    [{}, { serviceAccountName: 'admin' }, /serviceAccountName must be "default"/],
    [{ env: [{ name: 'A', value: 1 }] }, {}, /env\[0\].value must be text: put it in quotes/],
    [{ resources: { limits: { memory: '1GB' } } }, {}, /limits.memory must be a quantity/],
    [{ resources: { limits: { cpu: 1 }, requests: { cpu: 2 } } }, {}, /requests.cpu is above/],
    [{ resources: { limits: { 'a.io/gpu': 0.5 } } }, {}, /gpu must be a whole number/],
    [{ resources: { limits: { 'requests.a.io/gpu': 1 } } }, {}, /an extended resource/],
    [{ resources: { limits: { 'mykubernetes.io/gpu': 1 } } }, {}, /an extended resource/],
    [{ resources: { claims: [{ name: 'gpu' }] } }, {}, /not in spec.resourceClaims/],
    [{ volumeMounts: [{ name: 'v', mountPath: '/v' }] }, {}, /not in spec.volumes/],
    [
      { volumeMounts: [{ name: 'v', mountPath: '/v', subPath: 'a/../..' }] },
      {},
      /subPath must be a relative/,
    ],
    [
      {},
      { volumes: [{ name: 'v', secret: { secretName: 's', items: [{ key: 'k', path: './..data' }] } }] },
      /items\[0\].path must/,
    ],
    [{}, { initContainers: [app()] }, /name "app" twice/],
  ])
    assert.throws(() => podOf(container, spec), { code: 'InvalidArgument', message });
});

test('any value in any field is accepted for good or refused in one line', () => {
  const field = fc.constantFrom(
    'env',
    'envFrom',
    'ports',
    'resources',
    'securityContext',
    'volumeMounts',
    'args',
    'image',
  );
  const holds = (key, value) => {
    let pod;
    try {
      pod = checkPod(manifest({ [key]: value }));
    } catch (error) {
      return error.code === 'InvalidArgument' && /^spec\.containers\[0\][^\n]*$/.test(error.message);
    }
    assert.deepEqual(checkPod(pod), pod);
    return true;
  };
  fc.assert(fc.property(field, fc.jsonValue(), holds), { seed: 1, numRuns: 1000 });
});

test('Secrets and ConfigMaps fold, limit and freeze their data', () => {
  const secret = checkSecret({
    ...head('Secret'),
    immutable: true,
    data: { a: 'eA==', b: 'eA==' },
    stringData: { b: 'y' },
  });
  assert.deepEqual(secret.data, { a: 'eA==', b: 'eQ==' });
  assert.deepEqual(checkSecret(secret, secret), secret);
  assert.throws(() => checkSecret({ ...secret, data: {} }, secret), /data cannot change/);
  assert.throws(() => checkSecret({ ...secret, immutable: false }, secret), /immutable cannot change/);
  assert.throws(
    () => checkSecret({ ...secret, data: { a: 'hunter2' } }),
    ({ message }) => /base64/.test(message) && !/hunter2/.test(message),
  );
  const map = (more) => () => checkConfigMap({ ...head('ConfigMap'), ...more });
  assert.throws(map({ data: { '../a': '' } }), /data: a key must be/);
  assert.throws(map({ data: { a: '' }, binaryData: { a: '' } }), /"a" twice/);
  assert.throws(map({ data: { a: 'x'.repeat(2 ** 20 + 1) } }), /1 MiB/);
});

test('a pod waits for objects and keys of its own namespace', async () => {
  const uses = (more) =>
    podOf({ env: [{ name: 'A', valueFrom: { secretKeyRef: { name: 'web', key: 'a', ...more } } }] });
  const secretIn = (namespace) =>
    holding(checkSecret({ ...head('Secret', namespace), stringData: { a: 'x' } }));
  await assert.rejects(configOf(uses(), { sources: secretIn('other') }), {
    message: 'Secret "web" not found in namespace "default"',
  });
  await assert.rejects(configOf(uses({ key: 'constructor' }), { sources: secretIn() }), {
    message: 'Secret "web" has no key "constructor"',
  });
  assert.equal((await configOf(uses({ optional: true }))).envs.length, 0);
  assert.equal((await configOf(uses(), { sources: secretIn() })).envs.length, 1);
});

test('variables resolve in order and expand into the command', async () => {
  const sources = holding(
    checkConfigMap({ ...head('ConfigMap'), data: { A: '$(IP)', B: 'b' }, binaryData: { C: 'AA==' } }),
  );
  const pod = podOf({
    envFrom: [{ prefix: 'M', configMapRef: { name: 'web' } }],
    env: [
      { name: 'MB', value: '$(MB)$(IP)' },
      { name: 'IP', valueFrom: { fieldRef: { fieldPath: 'status.podIP' } } },
      { name: 'MEM', valueFrom: { resourceFieldRef: { resource: 'limits.memory', divisor: '1Mi' } } },
      { name: 'NO', valueFrom: { secretKeyRef: { name: 'web', key: 'A', optional: true } } },
    ],
    args: ['$(MA) $(IP) $$(IP) $$$(MEM) $(NO) $(IP $x $'],
  });
  const { envs, args } = await configOf(pod, { sources });
  assert.deepEqual(
    envs.map(({ key, value }) => `${key}=${value}`),
    ['MA=$(IP)', 'MB=b$(IP)', 'IP=10.0.0.2', 'MEM=1024'],
  );
  assert.deepEqual(args, ['$(IP) 10.0.0.2 $(IP) $1024 $(NO) $(IP $x $']);
  assert.throws(() => expand('$(A)$(A)', new Map([['A', Buffer.alloc(100_000)]])), /128 KiB/);
});

test('resources give the class, cgroup and OOM score', async () => {
  for (const [resources, qos, settings] of [
    [{}, 'BestEffort', [2n, 0n, 0n, 1000n]],
    [{ requests: { cpu: '250m', memory: '256Mi' } }, 'Burstable', [256n, 0n, 0n, 750n]],
    [{ limits: { cpu: 2, memory: '1M' } }, 'Guaranteed', [2048n, 200_000n, 1_000_000n, -997n]],
  ]) {
    const pod = podOf({ resources });
    const { cpuShares, cpuQuota, memoryLimitInBytes, oomScoreAdj } = (await configOf(pod)).linux.resources;
    assert.equal(qosOf(pod), qos);
    assert.deepEqual([cpuShares, cpuQuota, memoryLimitInBytes, oomScoreAdj], settings);
    const { linux } = sandboxConfig(pod, { attempt: 1, logDirectory: '/logs', cgroupDriver: 'systemd' });
    assert.equal(linux.cgroupParent, `davit.kubepods.${qos.toLowerCase()}.poda_b.1.slice`);
  }
  const asks = (cpu, memory) => ({ resources: { requests: { cpu, memory } } });
  const initContainers = [
    app({ ...asks(1, 1), restartPolicy: 'Always' }, 'sidecar'),
    app(asks(4, 1), 'setup'),
  ];
  assert.deepEqual(requestsOf(podOf(asks(1, 5), { initContainers })), { cpu: 5n * UNIT, memory: 6n * UNIT });
});

test("a container's security context wins, and runAsNonRoot needs a numeric user", async () => {
  const securityContext = { runAsNonRoot: true, runAsGroup: 5, fsGroup: 7 };
  const pod = podOf(
    { securityContext: { runAsGroup: 6, allowPrivilegeEscalation: false } },
    { securityContext },
  );
  await assert.rejects(configOf(pod), /would run as root/);
  await assert.rejects(configOf(pod, { image: { username: 'app' } }), /names the user "app"/);
  const made = (await configOf(pod, { image: { uid: { value: 9n } } })).linux.securityContext;
  assert.deepEqual(
    [made.runAsUser.value, made.runAsGroup.value, made.supplementalGroups, made.noNewPrivs],
    [9n, 6n, [7n], true],
  );
});

test('an annotation, but not a label, may end in one of NRI’s scopes', () => {
  const check = (field, key) =>
    checkPod({ ...manifest(), metadata: { name: 'web', [field]: { [key]: 'v' } } });
  for (const key of ['a.example/b/pod', 'a.example/b/container.app']) {
    assert.deepEqual({ ...check('annotations', key).metadata.annotations }, { [key]: 'v' });
    assert.throws(() => check('labels', key), /a name such as/);
  }
  for (const key of ['a.example/b/c', 'a.example/b/container.', 'a/b/pod/pod'])
    assert.throws(() => check('annotations', key), /a name such as/);
});
