// What may come next on a command line, from the command table and the daemon's names.
import { ContainersService, ImagesService, PluginsService } from '../../../proto/gen/davit.ts';
import { settlesWithin } from '../../base/time.ts';
import { splitCommand, takesValue, tokenize } from '../../terminal/arguments.ts';
import { commandsIn, GLOBAL_OPTIONS, type Options, type Target } from '../../terminal/command.ts';
import { targetOf } from '../../terminal/dispatch.ts';
import { collect } from '../collect.ts';
import { COMMANDS } from '../commands.ts';
import { connect } from '../connect.ts';
import { SCRIPTS } from './scripts.ts';

/** A stuck daemon must not hang the shell. */
const PATIENCE_MS = 5000;
/** bash puts an answer on the line unquoted, and CRI lets a name hold anything. */
const PLAIN_WORD = /^[\w@.:/=+-]+$/;

async function operandValues(operand: string, command: string, target: Target): Promise<string[]> {
  if (operand === 'SHELL') return [...SCRIPTS.keys()];
  if (operand === 'CONTAINER') {
    const containers = await collect((await connect(target, ContainersService)).list({ all: true }));
    return containers.map(({ name }) => name);
  }
  if (operand === 'KIND') return (await import('../objects/kinds.ts')).kindWords(target);
  if (operand === 'IMAGE') {
    return (await collect((await connect(target, ImagesService)).list({}))).flatMap(({ tags }) => tags);
  }
  if (command !== 'plugins logs') return [];
  return (await collect((await connect(target, PluginsService)).list({}))).map(({ name }) => name);
}

async function subcommands(group: string, { paths }: Target): Promise<string[]> {
  const own = commandsIn(COMMANDS, group).map((name) => name.slice(group.length).trim().replace(/ .*/, ''));
  if (group) return own;
  const provided = await (await import('../provided/commands.ts')).listProvided(paths);
  return [...own, ...provided.map(([name = '']) => name)];
}

async function everythingAfter(before: string[], current: string): Promise<string[]> {
  const { name, rest } = splitCommand(COMMANDS, before);
  const command = (await COMMANDS.get(name)?.())?.command;
  const options: Options = { ...command?.options, ...GLOBAL_OPTIONS };
  const given = new Map<string, string | undefined>();
  let operands = 0;
  let flagsEnded = false;
  for (const token of tokenize(rest, options)) {
    if (token.kind === 'option' && !flagsEnded) {
      const option = options[token.name];
      if (option && takesValue(option) && token.value === undefined) return [...(option.choices ?? [])];
      given.set(token.name, token.value);
      continue;
    }
    if (token.kind !== 'option-terminator') operands++;
    flagsEnded ||= token.kind === 'option-terminator' || command?.flagsFirst === true;
  }
  if (current.startsWith('-') && !flagsEnded) {
    const [, flag] = /^--([\w-]+)=/.exec(current) ?? [];
    if (flag) return (options[flag]?.choices ?? []).map((choice) => `--${flag}=${choice}`);
    return Object.keys(options).map((each) => `--${each}`);
  }
  const target = targetOf({ prefix: given.get('prefix'), namespace: given.get('namespace') });
  if (!command) return subcommands(name, target);
  const declared = command.operands ?? [];
  const operand = declared[operands] ?? declared.find((each) => each.includes('...')) ?? '';
  return operandValues(operand.replace(/\W/g, ''), name, target);
}

/** What may replace the last of the words after `davit`. A mistyped line or an absent daemon gives nothing. */
export async function candidatesFor(words: string[]): Promise<string[]> {
  const current = words.at(-1) ?? '';
  const finding = everythingAfter(words.slice(0, -1), current).catch((): string[] => []);
  const found = (await settlesWithin(finding, PATIENCE_MS)) ? await finding : [];
  return [...new Set(found)].filter((word) => word.startsWith(current) && PLAIN_WORD.test(word)).sort();
}
