import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { assertNothingLeft, eventually, fixture, ok, run } from '../support/index.ts';

const { daemon, image } = await fixture();
const send = (verb, input) => ok(daemon.davit([verb, '-f', '-'], { input }));
const cgroups = () => ok(run('find', ['/sys/fs/cgroup', '-maxdepth', '2', '-name', 'davit.kubepods.*']));
const secret = (key) =>
  `{apiVersion: v1, kind: Secret, metadata: {name: keys}, stringData: {key: "${key}\\n"}}`;
const POD = `
apiVersion: v1
kind: Pod
metadata: {name: fields, labels: {tier: edge}}
spec:
  terminationGracePeriodSeconds: 1
  hostname: box
  hostAliases: [{ip: 127.0.0.9, hostnames: [alias]}]
  dnsPolicy: None
  dnsConfig: {nameservers: [127.0.0.1], options: [{name: ndots, value: "2"}]}
  securityContext: {runAsUser: 1000, runAsGroup: 3000, fsGroup: 2000, seccompProfile: {type: RuntimeDefault}}
  volumes:
    - {name: keys, secret: {secretName: keys, defaultMode: 0400}}
    - {name: work}
  containers:
    - name: app
      image: ${image}
      command: [sh, -c, 'trap exit TERM; echo $(TIER); sleep 600 & wait']
      env: [{name: TIER, valueFrom: {fieldRef: {fieldPath: "metadata.labels['tier']"}}}]
      resources: {limits: {cpu: 500m, memory: 64Mi}, requests: {cpu: 100m}}
      securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
      volumeMounts:
        - {name: keys, mountPath: /keys}
        - {name: keys, mountPath: /etc/key, subPath: key}
        - {name: work, mountPath: /work, subPathExpr: $(TIER)/a}
        - {name: work, mountPath: /all, readOnly: true}
`;
const inside = (script) => ok(daemon.davit(['exec', 'fields', '--', 'sh', '-c', script]));

test("a pod's fields reach its container, and its cgroup and volumes go with it", async () => {
  await send('apply', `${secret('one')}\n---${POD}`);
  await eventually(async () => assert.equal(await ok(daemon.davit(['logs', 'fields'])), 'edge'));
  const expected = {
    'id -u; id -G; hostname': '1000\n3000 2000\nbox',
    'tail -1 /etc/hosts; cat /etc/resolv.conf': '127.0.0.9\talias\nnameserver 127.0.0.1\noptions ndots:2',
    "awk '/^(CapBnd|NoNewPrivs|Seccomp):/ { print $2 + 0 }' /proc/1/status": '0\n1\n2',
    'cat /keys/key /etc/key; stat -Lc %a:%g /keys/key': 'one\none\n440:2000',
    'touch /work/file; stat -c %g /all/edge/a/file': '2000',
    'touch /all/x /keys/x /x 2>&1 | grep -c Read-only': '3',
  };
  assert.equal(await inside(Object.keys(expected).join('\n')), Object.values(expected).join('\n'));
  assert.match(await cgroups(), /davit\.kubepods\.burstable\.pod/);

  await send('apply', secret('two'));
  await eventually(async () => assert.equal(await inside('cat /keys/key /etc/key'), 'two\none'));
  await send('delete', POD);
  assert.equal(await cgroups(), '');
  assert.deepEqual(readdirSync(daemon.path('var/lib/davit/plugins/pods/volumes')), []);
  await assertNothingLeft(daemon);
});
