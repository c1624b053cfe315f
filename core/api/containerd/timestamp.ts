import type { Timestamp } from '../../../proto/gen/google/protobuf/timestamp.ts';

const NANOS_PER_SECOND = 1_000_000_000n;

/** From nanoseconds since the epoch. */
export function timestampOf(nanos: bigint): Timestamp {
  return { seconds: nanos / NANOS_PER_SECOND, nanos: Number(nanos % NANOS_PER_SECOND) };
}

/** From milliseconds since the epoch, to the microsecond. */
export function timestampOfMillis(millis: number): Timestamp {
  return timestampOf(BigInt(Math.round(millis * 1000)) * 1000n);
}
