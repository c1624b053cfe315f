import type { Mount } from '../../../proto/gen/containerd/mount.ts';
import { SnapshotsService } from '../../../proto/gen/containerd/snapshots.ts';
import { rootLabel } from '../../images/gc/labels.ts';
import { infoFromWire } from '../../services/snapshot-wire.ts';
import type { Info } from '../../services/snapshotter.ts';
import type { Options } from '../../terminal/command.ts';
import { type Command, defineCommand, type Target } from '../../terminal/command.ts';
import { printJson } from '../../terminal/listing.ts';
import type { Client } from '../../ttrpc/service.ts';
import { collect } from '../collect.ts';
import { connect } from '../connect.ts';

export const SNAPSHOTTER_OPTION = {
  snapshotter: { value: 'NAME', help: "the snapshotter, if not the daemon's default" },
} as const satisfies Options;

export function snapshotsClient(target: Target): Promise<Client<typeof SnapshotsService>> {
  return connect(target, SnapshotsService);
}

export async function listSnapshots(
  client: Client<typeof SnapshotsService>,
  snapshotter: string | undefined,
): Promise<Info[]> {
  const batches = await collect(client.list({ snapshotter }));
  return batches.flatMap(({ info }) => info.map(infoFromWire)).sort((a, b) => (a.name < b.name ? -1 : 1));
}

export function printMounts({ mounts }: { mounts: Mount[] }): Promise<void> {
  return printJson(mounts.map(({ type, source, target, options }) => ({ type, source, target, options })));
}

export function creationCommand(how: 'prepare' | 'view', summary: string): Command {
  return defineCommand({
    summary,
    operands: ['KEY', '[PARENT]'],
    options: SNAPSHOTTER_OPTION,
    async run({ operands: [key, parent], flags: { snapshotter }, ...target }) {
      const client = await snapshotsClient(target);
      await printMounts(await client[how]({ snapshotter, key, parent, labels: rootLabel() }));
      return 0;
    },
  });
}
