import { setTimeout } from 'node:timers/promises';
import { RuntimeProcess } from '../support/runtime-process.ts';
import { type Side, timed } from './bench.ts';

/** Milliseconds from SIGKILL until a new daemon lists its pods and all its running containers. */
export async function killAndRestart({ daemon, client }: Side, containers: number): Promise<number> {
  let started: Promise<void> | undefined;
  const time = await timed(async () => {
    // The daemon's own stop and start poll slowly, and containerd's start runs crictl meanwhile.
    process.kill(daemon.pid as number, 'SIGKILL');
    while (daemon.pid) await setTimeout(1);
    started = RuntimeProcess.prototype.start.call(daemon);
    await Promise.race([client.awaitRunning(containers), started.then(() => new Promise(() => {}))]);
  });
  await started;
  return time;
}
