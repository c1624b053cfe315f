import { type Command, defineCommand } from '../../terminal/command.ts';
import { forEachName } from '../each-name.ts';
import { SNAPSHOTTER_OPTION, snapshotsClient } from '../snapshots/client.ts';

export const command: Command = defineCommand({
  summary: 'Remove snapshots; name children before their parents',
  operands: ['KEY...'],
  options: SNAPSHOTTER_OPTION,
  async run({ operands, flags: { snapshotter }, ...target }) {
    const client = await snapshotsClient(target);
    let status = 0;
    for (const name of operands)
      status |= await forEachName([name], (key) => client.remove({ snapshotter, key }));
    return status;
  },
});
