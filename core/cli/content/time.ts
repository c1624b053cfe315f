import type { Timestamp } from '../../../proto/gen/google/protobuf/timestamp.ts';

export function isoTimestamp(time: Timestamp | undefined): string {
  return new Date(time ? Number(time.seconds) * 1000 + time.nanos / 1e6 : 0).toISOString();
}
