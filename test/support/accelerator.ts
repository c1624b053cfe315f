import assert from 'node:assert/strict';
import type { Daemon } from './daemon.ts';
import { ok } from './process.ts';

export const ACCELERATOR = 'example.com/accel=0';

/** Describes a device in CDI: /dev/zero under another name, a variable and a read-only file. */
export function installAccelerator(daemon: Daemon): void {
  const firmware = daemon.write('opt/accel/firmware', 'firmware 1.0\n');
  const containerEdits = {
    deviceNodes: [{ path: '/dev/accel0', hostPath: '/dev/zero' }],
    env: ['ACCEL_VISIBLE=0'],
    mounts: [{ hostPath: firmware, containerPath: '/opt/accel/firmware', options: ['bind', 'ro'] }],
  };
  const spec = { cdiVersion: '0.6.0', kind: 'example.com/accel', devices: [{ name: '0', containerEdits }] };
  daemon.write('etc/cdi/accel.json', JSON.stringify(spec));
}

/** Runs a container with the given flags and checks that the node, the variable and the mount are in it. */
export async function assertSeesAccelerator(daemon: Daemon, image: string, flags: string[]): Promise<void> {
  const script = 'stat -c "%F %t:%T" /dev/accel0; echo "$ACCEL_VISIBLE"; cat /opt/accel/firmware';
  const output = await ok(daemon.davit(['run', '--rm', ...flags, image, 'sh', '-ec', script]));
  assert.equal(output, 'character special file 1:5\n0\nfirmware 1.0');
}
