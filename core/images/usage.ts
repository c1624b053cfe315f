import type { Logger } from '../base/log.ts';
import type { ContentStore } from '../content/content.ts';
import type { Snapshots } from '../snapshots/snapshots.ts';

/** What all blobs take on disk, with the committed snapshots of these scopes. */
export async function measureImages(
  { content, snapshots, log }: { content: ContentStore; snapshots: Snapshots; log: Logger },
  scopes: { namespace: string; snapshotter: string }[],
): Promise<{ bytes: number; inodes: number }> {
  const total = content.usage();
  for (const { namespace, snapshotter: name } of scopes) {
    try {
      const snapshotter = await snapshots.get(name);
      for (const { name: key, kind } of await snapshotter.list(namespace)) {
        if (kind !== 'committed') continue;
        // It may be collected meanwhile.
        const used = await snapshotter.usage(namespace, key).catch(() => ({ size: 0, inodes: 0 }));
        total.bytes += used.size;
        total.inodes += used.inodes;
      }
    } catch (err) {
      log.warn({ err, namespace, snapshotter: name }, 'a snapshotter is left out of image usage');
    }
  }
  return total;
}
