// The host's names for what the counters are about.
import { readdirSync, readlinkSync, statSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { basename } from 'node:path';
import { ifReadable } from './kernel-files.ts';

export interface Filesystem {
  device: string;
  bytes: bigint;
  inodes: bigint;
  freeInodes: bigint;
}

/** The path of the block device MAJOR:MINOR, or those numbers if it has none. */
export function deviceName(numbers: string): string {
  const target = ifReadable(() => readlinkSync(`/sys/dev/block/${numbers}`));
  return target ? `/dev/${basename(target)}` : numbers;
}

export async function filesystemOf(path: string): Promise<Filesystem> {
  const { blocks, bsize, files, ffree } = await statfs(path, { bigint: true });
  const { dev } = statSync(path, { bigint: true });
  const device = deviceName(`${(dev >> 8n) & 0xfffn}:${(dev & 0xffn) | ((dev >> 12n) & 0xfff00n)}`);
  return { device, bytes: blocks * bsize, inodes: files, freeInodes: ffree };
}

/** As cgroup files spell them, such as `2MB`. */
export function hugePageSizes(): string[] {
  return (ifReadable(() => readdirSync('/sys/kernel/mm/hugepages')) ?? []).map((name) => {
    const kibibytes = Number(name.replace(/\D/g, ''));
    const power = Math.min(Math.floor(Math.log2(kibibytes) / 10), 2);
    return `${kibibytes / 1024 ** power}${'KMG'[power]}B`;
  });
}
