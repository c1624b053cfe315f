import { rootLabel } from '../../images/gc/labels.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { SNAPSHOTTER_OPTION, snapshotsClient } from '../snapshots/client.ts';

export const command: Command = defineCommand({
  summary: 'Turn the writable snapshot KEY into NAME, which can be a parent',
  operands: ['NAME', 'KEY'],
  options: SNAPSHOTTER_OPTION,
  async run({ operands: [name, key], flags: { snapshotter }, ...target }) {
    await (await snapshotsClient(target)).commit({ snapshotter, name, key, labels: rootLabel() });
    return 0;
  },
});
