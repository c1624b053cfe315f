// Runs one container without a device and one with it, on a private daemon and registry.
import { readFileSync } from 'node:fs';
import { type Daemon, startDaemon } from '../../test/support/daemon.ts';
import { busybox } from '../../test/support/images.ts';
import { assertNothingLeft } from '../../test/support/leftovers.ts';
import { ok } from '../../test/support/process.ts';
import { startRegistry } from '../../test/support/registry.ts';

const LOOK = 'ls -l /dev/accel0 2>&1; echo ACCEL_VISIBLE=$ACCEL_VISIBLE';

function step(text: string): void {
  console.log(`\n# ${text}`);
}

async function show(daemon: Daemon, args: string[]): Promise<string> {
  console.log(`$ davit ${args.map((word) => (word.includes(' ') ? `'${word}'` : word)).join(' ')}`);
  const output = await ok(daemon.davit(args));
  console.log(output);
  return output;
}

async function demo(): Promise<void> {
  step('Starting a private davit, and a registry on loopback that holds busybox.');
  const [daemon, registry] = await Promise.all([startDaemon(), startRegistry()]);
  const image = await registry.push('busybox:latest', busybox());
  await show(daemon, ['pull', image]);

  step("Describing a device in etc/cdi/accel.yaml under the daemon's prefix.");
  const spec = readFileSync(new URL('accel.yaml', import.meta.url), 'utf8');
  daemon.write('etc/cdi/accel.yaml', spec);
  console.log(spec.replace(/^#.*\n/gm, '').trimEnd());

  step('A container that does not ask for the device does not get it.');
  await show(daemon, ['run', '--rm', image, 'sh', '-c', LOOK]);

  step('With this annotation, the cdi plugin adds it between Create and Start.');
  const annotation = 'cdi.k8s.io/demo=example.com/accel=0';
  const seen = await show(daemon, ['run', '--name', 'job', '-a', annotation, image, 'sh', '-c', LOOK]);
  if (!/^c.* \/dev\/accel0\nACCEL_VISIBLE=0$/.test(seen)) throw new Error('the device did not appear');

  step('davit keeps what each plugin changed, field by field.');
  const explained = await show(daemon, ['explain', 'job']);
  if (!explained.includes('devices[/dev/accel0]')) throw new Error('explain does not show the device');
  await show(daemon, ['rm', 'job']);

  step('The plugin is a process of its own, started when a container first needed it.');
  await show(daemon, ['plugins', 'ls']);

  await assertNothingLeft(daemon);
  await Promise.all([daemon.stop(), registry.stop()]);
  step('Done. No mount, cgroup, process or link is left, and the private instance is deleted.');
}

try {
  await demo();
} catch (error) {
  console.error(`demo: ${error instanceof Error ? error.message : error}`);
  process.exitCode = 1;
}
