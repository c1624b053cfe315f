import { ContentService } from '../../../proto/gen/containerd/content.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { write } from '../../terminal/output.ts';
import { connect } from '../connect.ts';

export const command: Command = defineCommand({
  summary: 'Write a blob to standard output',
  operands: ['DIGEST'],
  async run({ operands: [digest], ...target }) {
    const content = await connect(target, ContentService);
    for await (const { data } of content.read({ digest })) await write('stdout', data);
    return 0;
  },
});
