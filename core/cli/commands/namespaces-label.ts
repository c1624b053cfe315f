import { NamespacesService } from '../../../proto/gen/containerd/namespaces.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { connect } from '../connect.ts';
import { parseAssignment } from '../run/values.ts';

export const command: Command = defineCommand({
  summary: 'Set labels of a namespace; an empty value removes one',
  operands: ['NAMESPACE', 'KEY=VALUE...'],
  async run({ operands: [name, ...pairs], ...target }) {
    const labels = Object.fromEntries(pairs.map((pair) => parseAssignment('label', pair)));
    const updateMask = { paths: Object.keys(labels).map((key) => `labels.${key}`) };
    await (await connect(target, NamespacesService)).update({ namespace: { name, labels }, updateMask });
    return 0;
  },
});
