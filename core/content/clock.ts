import { cFunction } from '../linux/libc.ts';

const CLOCK_REALTIME = 0;
const clockGettime = cFunction('int clock_gettime(int clock, void *time)');

/** Milliseconds since 1970, with a fraction: clients compare a blob's times with their own finer clocks. */
export function preciseNow(): number {
  const time = new BigInt64Array(2);
  clockGettime(CLOCK_REALTIME, time);
  return Number(time[0]) * 1000 + Number(time[1]) / 1e6;
}
