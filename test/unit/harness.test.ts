// Other tests trust these helpers to notice a fault, so they are shown one.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  busybox,
  checkout,
  eventually,
  layer,
  leftovers,
  ok,
  run,
  scratch,
  startRegistry,
  writeFile,
} from '../support/index.ts';

const shell = (script, cwd) => ok(run('sh', ['-ec', script], { cwd }));

test('a pushed image is one that other tools unpack and run', async (t) => {
  const registry = await startRegistry();
  t.after(registry.stop);
  const image = await registry.push('greeter:1', busybox({ layers: [layer({ 'etc/greeting': 'hello' })] }));

  const output = await shell(
    `skopeo --insecure-policy copy -q --src-tls-verify=false docker://${image} oci:layout:1
     umoci unpack --image layout:1 bundle
     chroot bundle/rootfs /bin/sh -c 'id -u nobody; cat /etc/greeting'`,
    scratch(),
  );
  assert.equal(output, '65534\nhello');
});

test('each kind of leftover is noticed', async () => {
  const prefix = scratch();
  assert.deepEqual(leftovers(prefix), []);

  const stray = spawn('unshare', ['--mount', 'sleep', '600']);
  await shell(
    `mkdir -p run/davit/pods/a var/lib/davit/snapshots/overlay/1/work /var/lib/cni/networks/n
     mount -t tmpfs tmpfs run/davit/pods/a
     touch /var/lib/cni/networks/n/10.0.0.2
     ip link add left type veth peer name right
     truncate -s 1M disk && losetup --find disk
     iptables -t nat -A POSTROUTING -m comment --comment ${'a'.repeat(64)}
     cd /sys/fs/cgroup; [ ! -d pids ] || cd pids; mkdir -p davit/a`,
    prefix,
  );
  const kinds = () => [...new Set(leftovers(prefix).map((line) => line.split(':')[0]))].join(', ');
  const expected =
    'mount, cgroup, process, link, loop device, address lease, NAT rule, active snapshot, directory';
  await eventually(() => assert.equal(kinds(), expected));
  stray.kill();
  await once(stray, 'exit');
});

test('the runner counts a failed test, and a file that does not load, exits early or throws late', async () => {
  const directory = scratch();
  const files = Object.entries({
    'mixed.test.mjs': "import { test } from 'node:test'; test('a', () => {}); test('b', () => { throw 1; });",
    'broken.test.mjs': "import 'no-such-module';",
    'early.test.mjs': "import { test } from 'node:test'; test('a', () => process.exit(0));",
    'late.test.mjs':
      "import { test } from 'node:test'; test('a', () => { setTimeout(() => { throw 1; }, 50); });",
    'hook.test.mjs':
      "import { after, test } from 'node:test'; after(() => { throw 1; }); test('a', () => {});",
  }).map(([name, source]) => writeFile(join(directory, name), source));

  const { code, stdout } = await run('bash', ['test/support/run-files', ...files], {
    cwd: checkout,
    env: { DAVIT_TEST_NAME: undefined },
  });
  assert.match(stdout, /^3 passed, 5 failed$/m);
  assert.equal(code, 1);
});
