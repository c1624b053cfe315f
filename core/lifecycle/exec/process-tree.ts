import { readdirSync, readFileSync } from 'node:fs';
import { errnoOf } from '../../base/errors.ts';

function unlessGone<T>(operation: () => T): T | undefined {
  try {
    return operation();
  } catch (error) {
    if (['ENOENT', 'ESRCH'].includes(errnoOf(error) ?? '')) return undefined;
    throw error;
  }
}

function childrenOf(pid: number): number[] {
  const threads = unlessGone(() => readdirSync(`/proc/${pid}/task`)) ?? [];
  return threads
    .flatMap(
      (thread) => unlessGone(() => readFileSync(`/proc/${pid}/task/${thread}/children`, 'latin1')) ?? [],
    )
    .flatMap((list) => list.split(' ').filter(Boolean).map(Number));
}

function groupOf(pid: number): number | undefined {
  const stat = unlessGone(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  return Number(stat?.slice(stat.lastIndexOf(')') + 2).split(' ')[2]) || undefined;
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
  const spared = [1, groupOf(ancestor), groupOf(process.pid)];
  for (const pid of found) {
    // Under crun a command does not lead its group.
    const group = groupOf(pid);
    if (group && !spared.includes(group)) unlessGone(() => process.kill(-group, 'SIGKILL'));
    unlessGone(() => process.kill(pid, 'SIGKILL'));
  }
}
