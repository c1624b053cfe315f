// Children that outlived the last daemon in the middle of a step. Recovery must not race them.
import { readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { settlesWithin } from '../base/time.ts';
import { type ProcessId, processStartTime, signalProcess } from '../linux/process.ts';
import { processEnded } from '../linux/process-end.ts';
import type { Context } from './context.ts';
import { START_FIFO } from './runtime/runc-shortcuts.ts';

/** A killed CNI plugin or OCI runtime can leave what it cannot clean up later, so they get this long to finish. */
const PATIENCE_MS = 10_000;
const KILL_WAIT_MS = 2000;
const RUNTIME_STEPS = ['create', 'start', 'delete', 'update', 'pause', 'resume'];

type Treatment = 'await' | 'kill' | undefined;

function words(pid: number, file: 'cmdline' | 'environ'): string[] {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8').split('\0');
  } catch {
    // It has ended, or is not ours to read.
    return [];
  }
}

function valueAfter(prefix: string, list: string[]): string {
  return list.find((word) => word.startsWith(prefix))?.slice(prefix.length) ?? '';
}

function treatmentOf({ paths, pods, containers }: Context, pid: number, podUnderWay: boolean): Treatment {
  const args = words(pid, 'cmdline');
  const monitored = containers.byId(valueAfter('--cid=', args));
  if (monitored) return monitored.record.state === 'created' ? 'kill' : undefined;
  if (valueAfter(join(paths.stateDir, 'runtimes/'), args)) {
    const isStep = RUNTIME_STEPS.some((step) => args.includes(step)) && !args.includes('exec');
    return isStep || args.some((arg) => arg.endsWith(`/${START_FIFO}`)) ? 'await' : undefined;
  }
  if (!podUnderWay && !args.includes('/catatonit')) return undefined;
  const environment = words(pid, 'environ');
  const served = pods.byId(valueAfter('DAVIT_INIT_OF=', environment));
  if (served) return served.record.init ? undefined : 'kill';
  // What a CNI plugin left running for a pod that is up is meant to stay.
  return pods.byId(valueAfter('CNI_CONTAINERID=', environment))?.underWay ? 'await' : undefined;
}

function findStrays(context: Context, podUnderWay: boolean): (ProcessId & { treatment: Treatment })[] {
  const pids = readdirSync('/proc').map(Number).filter(Number.isInteger);
  return pids.flatMap((pid) => {
    const treatment = treatmentOf(context, pid, podUnderWay);
    const startTime = treatment && processStartTime(pid);
    return startTime ? [{ pid, startTime, treatment }] : [];
  });
}

/** Kills monitors and pod inits that no record names, and lets CNI plugins and OCI runtimes finish. */
export async function settleStrays(context: Context, podUnderWay: boolean): Promise<void> {
  const deadline = performance.now() + PATIENCE_MS;
  // Again after each round, since one may have started another.
  for (let overdue = false; !overdue; ) {
    const strays = findStrays(context, podUnderWay);
    if (strays.length === 0) return;
    const remainingMs = deadline - performance.now();
    overdue = remainingMs <= 0;
    context.log[overdue ? 'warn' : 'info']({ strays, overdue }, 'the last daemon left processes at work');
    for (const stray of strays) {
      if (overdue || stray.treatment === 'kill') signalProcess(stray, constants.signals.SIGKILL);
    }
    await settlesWithin(Promise.all(strays.map(processEnded)), overdue ? KILL_WAIT_MS : remainingMs);
  }
}
