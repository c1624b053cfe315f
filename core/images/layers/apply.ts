import { DavitError, messageOf } from '../../base/errors.ts';
import { type Mount, withMounts } from '../../linux/mount.ts';
import { flushLayer } from './flush.ts';
import type { Applied } from './jobs.ts';
import { runJob } from './threads.ts';

export interface ApplyOptions {
  /** A tar archive: plain, gzip or zstd. */
  blobPath: string;
  mounts: Mount[];
  /** Where a mount point may be made for the while. */
  tempDir: string;
  /** The diff id's hash; sha256 by default. */
  algorithm?: string;
  signal?: AbortSignal;
}

/** Applies a layer on top of what the mounts hold, and returns once it is on disk. A failure leaves part of it. */
export function applyLayer({
  blobPath,
  mounts,
  tempDir,
  algorithm = 'sha256',
  signal,
}: ApplyOptions): Promise<Applied> {
  return withRoot(mounts, tempDir, async (root) => {
    const applied = await runJob('applyMerged', { blobPath, root, algorithm }, signal);
    await flushLayer(root);
    return applied;
  }).catch((error) => {
    throw explainFullImage(error, mounts);
  });
}

/** A bare ENOSPC would send the user to look at the host's disk. */
function explainFullImage(cause: unknown, mounts: Mount[]): unknown {
  const message = messageOf(cause);
  if (!message.includes('ENOSPC') || !mounts.some(({ options }) => options.includes('loop'))) return cause;
  const advice = "the layer does not fit in the disk image; enlarge the snapshotter's scratch file";
  return new DavitError('ResourceExhausted', `${message}: ${advice}`, { cause });
}

/** As `withMounts`, but a plain folder is used where it is. */
export function withRoot<T>(
  mounts: Mount[],
  tempDir: string,
  work: (root: string) => Promise<T>,
): Promise<T> {
  const [only] = mounts;
  const isPlainFolder =
    mounts.length === 1 &&
    only?.type === 'bind' &&
    !only.target &&
    only.options.every((option) => /^(r?bind|rw)$/.test(option));
  return isPlainFolder ? work(only.source) : withMounts(mounts, tempDir, work);
}
