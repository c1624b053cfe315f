import { type Command, defineCommand } from '../../terminal/command.ts';
import { printMounts, SNAPSHOTTER_OPTION, snapshotsClient } from '../snapshots/client.ts';

export const command: Command = defineCommand({
  summary: "Print a snapshot's mounts",
  operands: ['KEY'],
  options: SNAPSHOTTER_OPTION,
  async run({ operands: [key], flags: { snapshotter }, ...target }) {
    await printMounts(await (await snapshotsClient(target)).mounts({ snapshotter, key }));
    return 0;
  },
});
