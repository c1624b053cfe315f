import { NamespacesService } from '../../../proto/gen/containerd/namespaces.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';

export const command: Command = defineCommand({
  summary: 'Remove empty namespaces',
  operands: ['NAMESPACE...'],
  async run({ operands, ...target }) {
    const namespaces = await connect(target, NamespacesService);
    return forEachName(operands, (name) => namespaces.delete({ name }));
  },
});
