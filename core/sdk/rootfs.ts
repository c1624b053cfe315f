import { type BorrowRequest, RootfsService } from '../../proto/gen/rootfs.ts';
import type { Init } from '../../proto/runtime.ts';
import { DavitError } from '../base/errors.ts';
import { resolvePaths } from '../base/paths.ts';
import { dialDaemon } from '../terminal/dial.ts';

type Subject = ({ image: string } | { container: string }) & {
  /** containerd's. By default `default`, or whichever holds the container with this full id. */
  namespace?: string;
  /** Only for a container, and one with no user namespace. */
  writable?: boolean;
  signal?: AbortSignal;
};

interface Rootfs {
  /** With none of a container's volumes. Its links may point anywhere: do not follow them. */
  path: string;
  /** What the OCI runtime makes in a container's tree if absent: mount points and the working directory. */
  runtimePaths: string[];
  /** With a user namespace, owners under `path` may be the host's ids. */
  uidMappings: { containerId: number; hostId: number; size: number }[];
  gidMappings: Rootfs['uidMappings'];
}

/**
 * Has the daemon mount an image's or a container's root filesystem while `read` runs.
 * Rejects if the tree went away meanwhile, since what was read may then be incomplete.
 */
export async function withRootfs<Result>(
  { signal, ...subject }: Subject,
  read: (rootfs: Rootfs) => Result | Promise<Result>,
): Promise<Result> {
  const daemon = await dialDaemon(resolvePaths());
  let giveBack = (): void => {};
  const givenBack = new Promise<void>((resolve) => {
    giveBack = resolve;
  });
  async function* requests(): AsyncGenerator<Init<BorrowRequest>> {
    yield subject;
    await givenBack;
  }
  try {
    const loans = daemon.service(RootfsService).borrow(requests(), { signal })[Symbol.asyncIterator]();
    const loan = await loans.next();
    if (loan.done) throw new DavitError('Internal', 'the daemon lent nothing');
    try {
      return await read(loan.value);
    } finally {
      giveBack();
      await loans.next();
    }
  } finally {
    giveBack();
    daemon.close();
  }
}
