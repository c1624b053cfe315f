// A node, idle and full: its memory, and the time that its daemon takes to come back.
import { copyFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { checkout, scratch } from '../../support/index.ts';
import { alternate, type Bench, type BySide, inParallel, type Side } from '../bench.ts';
import { killAndRestart } from '../restart.ts';

function processes(): string[] {
  return readdirSync('/proc').filter((name) => /^\d+$/.test(name));
}

/** In MB; nothing for a workload, or for a process that has ended. */
function pssOf(pid: string): number {
  try {
    if (readFileSync(`/proc/${pid}/cmdline`, 'utf8').startsWith('sleep\0')) return 0;
    const kibibytes = readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8').match(/^Pss: +(\d+)/m)?.[1];
    return (Number(kibibytes ?? 0) * 1024) / 1e6;
  } catch (error) {
    if (['ENOENT', 'ESRCH'].includes((error as NodeJS.ErrnoException).code ?? '')) return 0;
    throw error;
  }
}

export default async function (bench: Bench) {
  const pods = bench.size(110, 11);
  // With this process's node, PSS would charge davit for only a share of the program's pages.
  const node = join(scratch(), 'node');
  copyFileSync(process.execPath, node);
  await bench.registry();

  const sides: Side[] = [];
  const memory: Record<'pulled' | 'idle' | 'full', BySide<number[]>> = { pulled: {}, idle: {}, full: {} };
  for (const name of bench.names) {
    const before = processes();
    const side = await bench.start(name, { davit: { command: [node, join(checkout, 'dist/davit.js')] } });
    const others = new Set([...before, String(side.client.pid)]);
    const weigh = async () => {
      await setTimeout(bench.size(3000, 1000));
      return [processes().reduce((sum, pid) => sum + (others.has(pid) ? 0 : pssOf(pid)), 0)];
    };
    memory.pulled[name] = await weigh();
    await killAndRestart(side, 0);
    memory.idle[name] = await weigh();
    await inParallel(pods, 4, () => side.client.up(side.image));
    memory.full[name] = await weigh();
    sides.push(side);
  }
  bench.report({ work: `Memory (PSS), ${pods} pods`, unit: 'MB', ...memory.full, target: 0.25 });
  bench.report({ work: 'Memory (PSS), idle', unit: 'MB', ...memory.idle, target: 1.6 });
  bench.report({ work: '… just after a pull', unit: 'MB', ...memory.pulled });

  const samples = await alternate(sides, { rounds: bench.size(3, 2) }, async (side) => {
    // Whatever the other daemon does after its first answer is not this one's to pay for.
    await setTimeout(500);
    return killAndRestart(side, pods);
  });
  bench.report({ work: `SIGKILL to answering again, ${pods} pods`, ...samples, target: 0.25 });
}
