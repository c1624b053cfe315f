import assert from 'node:assert/strict';
import { readFileSync, rmSync, symlinkSync } from 'node:fs';
import { resolve } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { startContainerd } from '../support/containerd.ts';
import { runPod } from '../support/cri.ts';
import { startDaemon } from '../support/daemon.ts';
import { assertNothingLeft, eventually, fixture, ok, run, scratch, tool } from '../support/index.ts';
import { addLink, ip, lending, linkState } from '../support/links.ts';

const cdiSpec = {
  cdiVersion: '1.1.0',
  kind: 'example.com/nic',
  devices: [{ name: 'a', containerEdits: { netDevices: [{ hostInterfaceName: 'lent0', name: 'fast0' }] } }],
};
const files = { 'etc/cdi/nic.json': JSON.stringify(cdiSpec) };
const { daemon, image, registry } = await fixture({ files, config: 'oci_runtime = "runc"' });
await ok(daemon.crictl(['pull', image]));
const before = await addLink('lent0');
const example = parse(readFileSync('examples/netdev/pod.yaml', 'utf8'));
const show = (name) => ({ command: ['ip', 'address', 'show', name] });
const assertBack = async () => assert.deepEqual(await linkState('lent0'), before);
const listed = async () => JSON.parse(await ok(daemon.davit(['netdev', 'ls', '-o', 'json'])));

async function checkExample(runtime) {
  const pod = await runPod(runtime, { annotations: example.annotations });
  assert.match(await pod.output(image, show('net1')), /,UP.* mtu 1400 .*inet 192\.0\.2\.10\/24 /s);
  await assert.rejects(runPod(runtime, { annotations: example.annotations }), /default\/pod-\w+ holds it/);
  await ok(runtime.crictl(['stopp', pod.id]));
  await assertBack();
  await pod.remove();
  const linux = { security_context: { namespace_options: { network: 2 } } };
  await assert.rejects(runPod(runtime, { annotations: example.annotations, linux }), /uses the host network/);
}

test('the example works through davit run', async () => {
  const [, annotation] = /-a '(.*)'/.exec(readFileSync('examples/netdev/README.md', 'utf8'));
  const output = await ok(daemon.davit(['run', '--rm', '-a', annotation, image, ...show('net1').command]));
  assert.match(output, /,UP.*inet 192\.0\.2\.10\/24 /s);
  await assertBack();
});

test('the example works through crictl', () => checkExample(daemon));

test('the example’s pod file runs as it is', async () => {
  const id = await ok(daemon.crictl(['runp', 'examples/netdev/pod.yaml']));
  assert.match(await ok(daemon.davit(['netdev', 'ls'])), /default\/netdev-example +lent0 +net1/);
  await ok(daemon.crictl(['rmp', '--force', id]));
  await assertBack();
});

test('host eth0 arrives beside the pod’s own, carries IPv6, and is reported', async () => {
  const eth0 = await addLink('eth0');
  await ip('link set eth0-peer up');
  await ip('address add 2001:db8::1/64 dev eth0-peer nodad');
  const annotations = lending({ name: 'eth0', new_name: 'net1', address: '2001:db8::2', prefix: 64 });
  const pod = await runPod(daemon, { annotations });
  const command = ['sh', '-c', 'ls /sys/class/net | grep -e eth -e net1; ping -c1 2001:db8::1'];
  assert.match(await pod.output(image, { command }), /eth0\nnet1\n.* 1 packets received/s);
  const [{ pod: holder, ...link }] = await listed();
  assert.equal(holder.id, pod.id);
  const expected = { hostName: 'eth0', interfaceName: 'net1', ips: ['2001:db8::2/64'], mtu: 1450 };
  assert.deepEqual(link, { ...expected, hardwareAddress: eth0.mac });
  assert.match(await ok(daemon.davit(['netdev', 'ls'])), /eth0 +net1 +\S+ +1450 +2001:db8::2\/64/);
  await pod.remove();
  assert.deepEqual(await linkState('eth0'), eth0);
  await ip('link delete eth0');
});

test('one bad entry leaves every link on the host', async () => {
  await ip('tuntap add tap0 mode tap');
  const cases: [object, RegExp][] = [
    [{ name: 'tap0', mtu: 999999 }, /containerd.io, entry 2: link tap0: cannot set mtu 999999: /],
    [{ name: 'tap0', new_name: 'eth0' }, /already has a eth0/],
    [{ name: 'none0' }, /no such link/],
    [{ name: 'lo', new_name: 'lo2' }, /loopback/],
  ];
  for (const [entry, cause] of cases) {
    await assert.rejects(runPod(daemon, { annotations: lending({ name: 'lent0' }, entry) }), cause);
    await assertBack();
  }
  await ip('link delete tap0');
});

async function checkCdi(runtime, meanwhile = async () => {}) {
  const pod = await runPod(runtime);
  const config = { ...show('fast0'), CDI_devices: [{ name: 'example.com/nic=a' }] };
  for (const _ of [1, 2]) assert.match(await pod.output(image, config), /,UP.*inet 198\.51\.100\.7\/32/s);
  await meanwhile();
  await pod.remove();
  await assertBack();
}

test('a CDI net device arrives on Debian’s runc, and returns after the daemon is killed', () =>
  checkCdi(daemon, async () => {
    await daemon.restart('SIGKILL');
    assert.equal((await listed())[0].interfaceName, 'fast0');
  }));

test('a CDI net device arrives on a runc that could move it', async (t) => {
  const newer = await startDaemon({ files, config: `oci_runtime = "${tool('runc')}"` });
  t.after(() => newer.stop());
  await ok(newer.crictl(['pull', image]));
  await checkCdi(newer);
});

test('a dry run leaves the link on the host', async () => {
  await ok(daemon.davit(['run', '--dry-run', '--device', 'example.com/nic=a', image]));
  await assertBack();
});

test('a link returns when its pod stops just after the plugin is killed', async () => {
  const pod = await runPod(daemon, { annotations: example.annotations });
  const pid = await ok(run('pgrep', ['-P', `${daemon.pid}`, '-f', 'plugins/netdev/main']));
  process.kill(Number(pid), 'SIGKILL');
  await pod.remove();
  await eventually(assertBack);
});

test('a link returns when the daemon dies while making its pod', async () => {
  // Stdin plugins run last, when the link has moved and the pod is not yet ready.
  daemon.write('opt/nri/bin/killer', `#!/bin/sh\nkill -KILL ${daemon.pid}\n`);
  const list = daemon.write('etc/nri/conf.json', '{"version": "0.1", "plugins": [{"type": "killer"}]}');
  await assert.rejects(runPod(daemon, { annotations: example.annotations }));
  await assert.rejects(linkState('lent0'), /does not exist/);
  rmSync(list);
  await daemon.restart();
  await eventually(assertBack);
});

test('the config narrows what may be taken', async () => {
  daemon.write('etc/nri/conf.d/netdev.conf', 'allowed_links: [other*]');
  await assert.rejects(
    runPod(daemon, { annotations: example.annotations }),
    /lent0 is not in.*allowed_links/,
  );
  await assertNothingLeft(daemon, /lent0/);
});

test('the plugin runs unmodified under containerd', async (t) => {
  const folder = scratch();
  symlinkSync(resolve('dist/plugins/netdev/main.js'), `${folder}/95-netdev`);
  const config = { plugins: { 'io.containerd.nri.v1.nri': { plugin_path: folder } } };
  const containerd = await startContainerd({ registry, config });
  t.after(() => containerd.stop());
  await ok(containerd.crictl(['pull', image]));
  await checkExample(containerd);
});
