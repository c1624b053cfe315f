import { ContentService } from '../../../proto/gen/containerd/content.ts';
import { type Command, defineCommand } from '../command.ts';
import { connect } from '../connect.ts';
import { write } from '../output.ts';

export const command: Command = defineCommand({
  summary: 'Write a blob to standard output',
  operands: ['DIGEST'],
  async run({ operands: [digest], ...target }) {
    const content = await connect(target, ContentService);
    for await (const { data } of content.read({ digest })) await write('stdout', data);
    return 0;
  },
});
