import { ImagesService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable } from '../../terminal/output.ts';
import { connect } from '../connect.ts';
import { SNAPSHOTTER_OPTION } from '../snapshots/client.ts';

export const command: Command = defineCommand({
  summary: "Unpack an image's layers into snapshots, and print the top one's name",
  operands: ['IMAGE'],
  options: SNAPSHOTTER_OPTION,
  async run({ operands: [reference], flags: { snapshotter }, ...target }) {
    const { snapshot } = await (await connect(target, ImagesService)).unpack({ reference, snapshotter });
    await print([printable(snapshot)]);
    return 0;
  },
});
