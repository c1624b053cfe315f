import { ContainersService } from '../../../proto/gen/davit.ts';
import { parseJson } from '../../base/json.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { printJson } from '../../terminal/listing.ts';
import { report } from '../../terminal/output.ts';
import { connect } from '../connect.ts';
import { toRow } from '../container-row.ts';

export const command: Command = defineCommand({
  summary: 'Print all that is known of containers, as JSON',
  operands: ['CONTAINER...'],
  options: { output: { short: 'o', choices: ['json'], help: 'the format' } },
  async run({ operands, ...target }) {
    const client = await connect(target, ContainersService);
    const found: object[] = [];
    for (const name of operands) {
      try {
        const { container, details } = await client.inspect({ container: name });
        found.push({ ...(container && toRow(container)), ...(parseJson(details) as object) });
      } catch (error) {
        await report(error);
      }
    }
    await printJson(found);
    return found.length === operands.length ? 0 : 1;
  },
});
