import { ContentService } from '../../../proto/gen/containerd/content.ts';
import { blobPath, contentRoot } from '../../content/layout.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable } from '../../terminal/output.ts';
import { connect } from '../connect.ts';

export const command: Command = defineCommand({
  summary: "Print the path of a blob's file, which is for reading only",
  operands: ['DIGEST'],
  async run({ operands: [digest = ''], ...target }) {
    await (await connect(target, ContentService)).info({ digest });
    await print([printable(blobPath(contentRoot(target.paths), digest))]);
    return 0;
  },
});
