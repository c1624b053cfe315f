import { ImagesService } from '../../../proto/gen/davit.ts';
import { parseReference } from '../../images/reference.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { write } from '../../terminal/output.ts';
import { connect } from '../connect.ts';
import { withLogin } from '../docker-config.ts';

export const command: Command = defineCommand({
  summary: "Write a registry's manifest, or with NAME@DIGEST any blob, to standard output",
  operands: ['REFERENCE'],
  async run({ operands: [reference = ''], ...target }) {
    const images = await connect(target, ImagesService);
    const replies = withLogin(parseReference(reference), (login) => images.fetchObject({ reference, login }));
    for await (const { data } of replies) await write('stdout', data);
    return 0;
  },
});
