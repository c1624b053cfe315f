import { SnapshotsService } from '../../../proto/gen/containerd/snapshots.ts';
import { codeOf, DavitError, messageOf } from '../../base/errors.ts';
import { remoteSnapshotter } from '../../services/snapshots-client.ts';
import type { SnapshotterSource } from '../../snapshots/snapshots.ts';
import type { PluginHost } from '../plugin-host.ts';

/** The snapshotters that manifests provide. A plugin is started by the first call to one of its own. */
export function providedSnapshotters(host: PluginHost): SnapshotterSource {
  return {
    names: () => host.provided('snapshotters'),
    refresh: () => host.providers(),
    open: (name) =>
      remoteSnapshotter(name, () =>
        host.provider('snapshotters', name, SnapshotsService).catch((cause: unknown) => {
          // To a snapshotter's callers NotFound means that the snapshot is gone.
          throw codeOf(cause) === 'NotFound'
            ? new DavitError('Unavailable', messageOf(cause), { cause })
            : cause;
        }),
      ),
  };
}
