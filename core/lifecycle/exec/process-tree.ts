import { readdirSync, readFileSync } from 'node:fs';
import { killGroup, processGroup, unlessGone } from '../../linux/process.ts';

function childrenOf(pid: number): number[] {
  const threads = unlessGone(() => readdirSync(`/proc/${pid}/task`)) ?? [];
  return threads
    .flatMap(
      (thread) => unlessGone(() => readFileSync(`/proc/${pid}/task/${thread}/children`, 'latin1')) ?? [],
    )
    .flatMap((list) => list.split(' ').filter(Boolean).map(Number));
}

/**
 * Kills all that descends from a session's leader, and their process groups, which hold their orphans.
 * Only an orphan that has also left its group escapes.
 */
export function killDescendants(ancestor: number): void {
  const found = new Set(childrenOf(ancestor));
  for (const pid of found) {
    // Stopped first, so that it forks no more.
    unlessGone(() => process.kill(pid, 'SIGSTOP'));
    for (const child of childrenOf(pid)) found.add(child);
  }
  const spared = [1, processGroup(ancestor), processGroup(process.pid)];
  for (const pid of found) {
    // Under crun a command does not lead its group.
    const group = processGroup(pid);
    if (group && !spared.includes(group)) killGroup(group);
    unlessGone(() => process.kill(pid, 'SIGKILL'));
  }
}
