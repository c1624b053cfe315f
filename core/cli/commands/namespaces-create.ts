import { NamespacesService } from '../../../proto/gen/containerd/namespaces.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';
import { parseAssignment } from '../run/values.ts';

export const command: Command = defineCommand({
  summary: 'Create a namespace, with labels',
  operands: ['NAMESPACE', '[KEY=VALUE...]'],
  async run({ operands: [name = '', ...pairs], ...target }) {
    const labels = Object.fromEntries(pairs.map((pair) => parseAssignment('label', pair)));
    const namespaces = await connect(target, NamespacesService);
    return forEachName([name], () => namespaces.create({ namespace: { name, labels } }));
  },
});
