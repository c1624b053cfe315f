import { readdirSync, readFileSync } from 'node:fs';
import { unlessMissing } from '../base/errors.ts';

/** Undefined for a device that is free, or that goes while it is read. */
function attribute(device: string, name: string): string | undefined {
  try {
    return readFileSync(`/sys/block/${device}/${name}`, 'utf8').slice(0, -1);
  } catch {
    return undefined;
  }
}

/**
 * A loop device, whoever made it, that has this disk image already, unless both uses only read. The kernel
 * would take a second device for another disk, and the two mounts would ruin the filesystem.
 */
export function secondUse(realPath: string, readOnly: boolean): string | undefined {
  const device = unlessMissing(() => readdirSync('/sys/block'))?.find(
    (name) =>
      name.startsWith('loop') &&
      attribute(name, 'loop/backing_file') === realPath &&
      (!readOnly || attribute(name, 'ro') === '0'),
  );
  return device && `/dev/${device}`;
}
