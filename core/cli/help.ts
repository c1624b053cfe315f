import { type Command, GLOBAL_OPTIONS, type Options } from './command.ts';
import { COMMANDS, commandsIn } from './commands.ts';
import { alignColumns } from './format.ts';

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

export async function helpForGroup(group: string): Promise<string[]> {
  const rows = commandsIn(group).map(async (name) => [
    name,
    (await COMMANDS.get(name)?.())?.command.summary ?? '',
  ]);
  return [
    'Usage: davit COMMAND [FLAGS]',
    ...section('Commands', await Promise.all(rows)),
    ...section('Global flags', flagRows(GLOBAL_OPTIONS)),
    '',
    'davit COMMAND --help describes a command.',
  ];
}
