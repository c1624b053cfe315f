import { ImagesService } from '../../../proto/gen/davit.ts';
import { parseReference } from '../../images/reference.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { write } from '../../terminal/output.ts';
import { connect } from '../connect.ts';
import { dockerCredentials } from '../docker-config.ts';

export const command: Command = defineCommand({
  summary: "Write a registry's manifest, or with NAME@DIGEST any blob, to standard output",
  operands: ['REFERENCE'],
  async run({ operands: [reference = ''], ...target }) {
    const login = await dockerCredentials(parseReference(reference).host);
    const images = await connect(target, ImagesService);
    for await (const { data } of images.fetchObject({ reference, login })) await write('stdout', data);
    return 0;
  },
});
