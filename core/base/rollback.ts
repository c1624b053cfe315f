import type { Logger } from './log.ts';

/** Registers what takes back the step that was just made, or is about to be. */
export type Undo = (what: string, action: () => unknown) => void;

/**
 * Runs `steps`; if they throw, runs their undo actions, last first, and throws the same error.
 * A failed undo is logged, so that it neither hides the cause nor stops the others.
 */
export async function withRollback<T>(log: Logger, steps: (undo: Undo) => Promise<T>): Promise<T> {
  const actions: Parameters<Undo>[] = [];
  try {
    return await steps((what, action) => actions.push([what, action]));
  } catch (error) {
    for (const [what, action] of actions.reverse()) {
      try {
        await action();
      } catch (err) {
        log.error({ err }, `rollback could not ${what}`);
      }
    }
    throw error;
  }
}
