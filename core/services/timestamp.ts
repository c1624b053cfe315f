import type { Timestamp } from '../../proto/gen/google/protobuf/timestamp.ts';

const NANOS_PER_SECOND = 1_000_000_000n;

/** From nanoseconds since the epoch. */
export function timestampOf(nanos: bigint): Timestamp {
  // The fraction counts forwards, before 1970 too.
  const fraction = ((nanos % NANOS_PER_SECOND) + NANOS_PER_SECOND) % NANOS_PER_SECOND;
  return { seconds: (nanos - fraction) / NANOS_PER_SECOND, nanos: Number(fraction) };
}

/** From milliseconds since the epoch, to the microsecond. */
export function timestampOfMillis(millis: number): Timestamp {
  return timestampOf(BigInt(Math.round(millis * 1000)) * 1000n);
}

export function dateOf(time: Timestamp | undefined): Date {
  return new Date(time ? Number(time.seconds) * 1000 + time.nanos / 1e6 : 0);
}
