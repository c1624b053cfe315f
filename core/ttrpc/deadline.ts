import { DavitError } from '../base/errors.ts';
import { LONGEST_TIMER_MS } from '../base/time.ts';

/** Calls `expire` after `ms`. A time beyond what a timer holds, about 24 days, never passes. */
export function startDeadline(
  ms: number,
  method: string,
  expire: (error: DavitError) => void,
): NodeJS.Timeout | undefined {
  if (ms > LONGEST_TIMER_MS) return undefined;
  return setTimeout(() => expire(deadlineExceeded(method)), Math.max(0, Math.ceil(ms)));
}

export function deadlineExceeded(method: string): DavitError {
  return new DavitError('DeadlineExceeded', `${method} did not finish before its deadline`);
}
