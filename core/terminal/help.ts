import { alignColumns } from './columns.ts';
import { type Command, type Commands, commandsIn, GLOBAL_OPTIONS, type Options } from './command.ts';

function section(title: string, rows: string[][]): string[] {
  return rows.length > 0 ? ['', `${title}:`, ...alignColumns(rows).map((line) => `  ${line}`)] : [];
}

function flagRows(options: Options): string[][] {
  return Object.entries(options).map(([name, { short, value, choices, repeat, help }]) => [
    `${short ? `-${short},` : '   '} --${name} ${choices?.join('|') ?? value ?? ''}`,
    repeat ? `${help}; repeatable` : help,
  ]);
}

export function helpForCommand(name: string, { summary, operands = [], options = {} }: Command): string[] {
  return [
    `Usage: davit ${[name, '[FLAGS]', ...operands].join(' ')}`,
    '',
    summary,
    ...section('Flags', flagRows(options)),
    ...section('Global flags', flagRows(GLOBAL_OPTIONS)),
  ];
}

/** `provided` has a name and a summary for each command that comes from a plugin. */
export async function helpForGroup(
  commands: Commands,
  group: string,
  provided: string[][] = [],
): Promise<string[]> {
  const rows = commandsIn(commands, group).map(async (name) => [
    name,
    (await commands.get(name)?.())?.command.summary ?? '',
  ]);
  return [
    'Usage: davit COMMAND [FLAGS]',
    ...section('Commands', await Promise.all(rows)),
    ...section('Commands from plugins', provided),
    ...section('Global flags', flagRows(GLOBAL_OPTIONS)),
    '',
    'davit COMMAND --help describes a command.',
  ];
}
