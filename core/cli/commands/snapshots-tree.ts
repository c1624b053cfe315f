import type { Info } from '../../services/snapshotter.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { printJson } from '../../terminal/listing.ts';
import { print, printable } from '../../terminal/output.ts';
import { listSnapshots, SNAPSHOTTER_OPTION, snapshotsClient } from '../snapshots/client.ts';

export const command: Command = defineCommand({
  summary: 'Show snapshots under their parents',
  options: { ...SNAPSHOTTER_OPTION, output: { short: 'o', choices: ['tree', 'json'], help: 'the format' } },
  async run({ flags, ...target }) {
    const children = new Map<string, Info[]>();
    for (const info of await listSnapshots(await snapshotsClient(target), flags.snapshotter)) {
      children.set(info.parent, [...(children.get(info.parent) ?? []), info]);
    }
    const linesUnder = (parent: string, indent: string): string[] =>
      (children.get(parent) ?? []).flatMap(({ name, kind }) => [
        `${indent}${printable(name)} (${kind})`,
        ...linesUnder(name, `${indent}  `),
      ]);
    const nested = (parent: string): object[] =>
      (children.get(parent) ?? []).map((info) => ({ ...info, children: nested(info.name) }));
    await (flags.output === 'json' ? printJson(nested('')) : print(linesUnder('', '')));
    return 0;
  },
});
