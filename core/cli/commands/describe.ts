import { parseJson } from '../../base/json.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable } from '../../terminal/output.ts';
import { fetchItems, SELECT_OPTIONS, sayIfNone } from '../objects/each.ts';
import { yamlLines } from '../objects/yaml.ts';

export const command: Command = defineCommand({
  summary: 'Describe objects in detail',
  operands: ['KIND', '[NAME...]'],
  options: SELECT_OPTIONS,
  async run(invocation) {
    const fetched = await fetchItems(invocation, true);
    await sayIfNone(fetched);
    for (const [index, { description, json }] of fetched.items.entries()) {
      const lines = description
        ? description.trimEnd().split('\n').map(printable)
        : await yamlLines(parseJson(json));
      await print(index > 0 ? ['', ...lines] : lines);
    }
    return fetched.code;
  },
});
