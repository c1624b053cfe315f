// The adjustments that need a newer runc than Debian's.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertNothingLeft, ok, run, tool } from '../support/index.ts';
import { adjusting, puppetFixture } from '../support/puppet.ts';

const { daemon, cri, heard } = await puppetFixture(
  { '10-new': {} },
  { top: `oci_runtime = "${tool('runc')}"` },
);
// The netdev plugin would take net devices off the OCI runtime's hands.
daemon.write('etc/nri/plugins.d/netdev.toml', 'enabled = false');
const pod = await cri.runPod();
const output = (linux, command) => cri.output(pod, command, { annotations: adjusting('new', { linux }) });

test('a scheduling policy and an I/O priority arrive', async () => {
  const linux = {
    scheduler: { policy: 'SCHED_BATCH', nice: 5 },
    ioPriority: { class: 'IOPRIO_CLASS_BE', priority: 6 },
  };
  await cri.start(pod, 'sleep 600', { annotations: adjusting('new', { linux }) });
  const pid = `${heard('new', 'StartContainer').at(-1).container.pid}`;
  assert.equal(await ok(run('ionice', ['-p', pid])), 'best-effort: prio 6');
  assert.equal(await output(linux, 'cut -d" " -f19,41 /proc/self/stat'), '5 3');
});

test('a memory policy arrives', async () => {
  const linux = { memoryPolicy: { mode: 'MPOL_INTERLEAVE', nodes: '0' } };
  assert.match(await output(linux, 'head -1 /proc/self/numa_maps'), / interleave:0 /);
});

test('a network device arrives under its new name', async () => {
  await ok(run('ip', ['link', 'add', 'lent0', 'type', 'veth', 'peer', 'name', 'kept0']));
  assert.equal(
    await output({ netDevices: { lent0: { name: 'fast0' } } }, 'ls /sys/class/net | grep fast'),
    'fast0',
  );
});

test('a value that the runtime refuses stops the container, with the reason', async () => {
  await assert.rejects(output({ netDevices: { missing0: {} } }, 'true'), /missing0/);
  await assert.rejects(output({ resources: { cpu: { cpus: '4000' } } }, 'true'), /no CPU 4000/);
});

test('nothing is left', async () => {
  await cri.removeAll();
  await assertNothingLeft(daemon);
});
