import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import type { Bench, SideName, SideOptions } from './bench.ts';

/** Also waits for the disk, so that the next measurement does not pay for this one. */
export function discard(folder: string): void {
  execFileSync('sync', ['--file-system', folder]);
  execFileSync('find', [folder, '-xdev', '-mindepth', '1', '-delete']);
  execFileSync('sync', ['--file-system', folder]);
}

/** One pull by a new daemon that holds only busybox: its time, and the daemon's peak RSS in MB. */
export async function coldPull(bench: Bench, name: SideName, reference: string, options?: SideOptions) {
  const { daemon, client, stop } = await bench.start(name, options);
  writeFileSync(`/proc/${daemon.pid}/clear_refs`, '5');
  const time = await client.pull(reference);
  const peak = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${daemon.pid}/status`, 'utf8'))?.[1]) / 1024;
  await stop();
  discard(daemon.prefix);
  return { time, peak };
}
