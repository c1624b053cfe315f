import { parseJson } from '../../base/json.ts';
import { alignColumns } from '../../terminal/columns.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { printJson } from '../../terminal/listing.ts';
import { print, printable } from '../../terminal/output.ts';
import { type Fetched, fetchItems, SELECT_OPTIONS, sayIfNone } from '../objects/each.ts';
import { labelOf } from '../objects/kinds.ts';
import { yamlLines } from '../objects/yaml.ts';

/** One table for each kind, with a blank line between them. */
function tables({ items, severalKinds }: Fetched, show: { wide: boolean; namespaces: boolean }): string[] {
  const cellsOf = (item: Fetched['items'][number]): { heading: string; text: string }[] => [
    ...(show.namespaces && item.namespace ? [{ heading: 'NAMESPACE', text: item.namespace }] : []),
    { heading: 'NAME', text: severalKinds ? labelOf(item) : item.name },
    ...item.cells.filter(({ wide }) => show.wide || !wide),
  ];
  return [...new Set(items.map(({ kind }) => kind))]
    .flatMap((kind) => {
      const rows = items.filter((item) => item.kind === kind).map(cellsOf);
      const headings = (rows[0] ?? []).map(({ heading }) => heading);
      return ['', ...alignColumns([headings, ...rows.map((row) => row.map(({ text }) => text || '<none>'))])];
    })
    .slice(1);
}

export const command: Command = defineCommand({
  summary: 'List objects of a kind that a plugin provides',
  operands: ['KIND', '[NAME...]'],
  options: {
    output: { short: 'o', choices: ['table', 'wide', 'name', 'json', 'yaml'], help: 'the format' },
    ...SELECT_OPTIONS,
  },
  async run(invocation) {
    const { output, 'all-namespaces': namespaces } = invocation.flags;
    const fetched = await fetchItems(invocation, false);
    const { items, single, code } = fetched;
    if (code !== 0 && items.length === 0) return code;
    if (output === 'json' || output === 'yaml') {
      const objects = items.map(({ json }) => parseJson(json));
      const value = single ? objects[0] : { apiVersion: 'v1', kind: 'List', items: objects };
      await (output === 'json' ? printJson(value) : print(await yamlLines(value)));
    } else if (output === 'name') {
      await print(items.map(labelOf).map(printable));
    } else {
      await sayIfNone(fetched);
      await print(tables(fetched, { wide: output === 'wide', namespaces }));
    }
    return code;
  },
});
