import type { Timestamp } from '../../proto/gen/google/protobuf/timestamp.ts';
import { dateOf } from '../services/timestamp.ts';

const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
const TIME_UNITS: [string, number][] = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
];

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), SIZE_UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${SIZE_UNITS[power]}`;
}

/** The time since an ISO date, in its largest unit. */
export function formatAge(date: string): string {
  const seconds = Math.max(0, (Date.now() - Date.parse(date)) / 1000);
  const [unit, length] = TIME_UNITS.find(([, length]) => seconds >= length) ?? ['s', 1];
  return `${Math.floor(seconds / length)}${unit}`;
}

export function isoDate(nanoseconds: bigint): string {
  return new Date(Number(nanoseconds / 1_000_000n)).toISOString();
}

export function isoTimestamp(time: Timestamp | undefined): string {
  return dateOf(time).toISOString();
}

export function shortId(idOrDigest: string): string {
  return idOrDigest.replace(/^\w+:/, '').slice(0, 12);
}
