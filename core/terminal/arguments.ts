import { parseArgs } from 'node:util';
import type { DavitError } from '../base/errors.ts';
import {
  type Command,
  type Commands,
  commandsIn,
  type Flags,
  GLOBAL_OPTIONS,
  type Option,
  type Options,
} from './command.ts';
import { adviceOnCommand, adviceOnFlag } from './familiar.ts';
import { closest } from './suggest.ts';
import { usageError } from './usage.ts';

type Token = NonNullable<ReturnType<typeof parseArgs>['tokens']>[number];
type OptionToken = Extract<Token, { kind: 'option' }>;

export interface Parsed {
  flags: Flags<typeof GLOBAL_OPTIONS> & Record<string, string | string[] | boolean | undefined>;
  operands: string[];
}

export function takesValue(option: Option): boolean {
  return Boolean(option.value ?? option.choices);
}

export function tokenize(args: string[], declared: Options): Token[] {
  const options = Object.fromEntries(
    Object.entries(declared).map(([name, option]) => [
      name,
      {
        type: takesValue(option) ? 'string' : 'boolean',
        ...(option.short && { short: option.short }),
      } as const,
    ]),
  );
  return parseArgs({ args, options, strict: false, tokens: true }).tokens;
}

/** Whether the argument at `index` may be the value of a flag that is not a global one. */
function mayTake(token: Token, index: number): boolean {
  if (token.kind !== 'option' || token.index !== index - 1) return false;
  return token.value === undefined && !Object.hasOwn(GLOBAL_OPTIONS, token.name);
}

/** Takes the name of a command, or of a group of them, out of the arguments. With none, the name is empty. */
export function splitCommand(commands: Commands, args: string[]): { name: string; rest: string[] } {
  const tokens = tokenize(args, GLOBAL_OPTIONS);
  const words = tokens.filter((token) => token.kind === 'positional');
  const asksForHelp = words[0]?.value === 'help';
  const used = new Set(asksForHelp ? [words.shift()?.index] : []);
  let name = '';
  for (const { value, index } of words) {
    const longer = name ? `${name} ${value}` : value;
    if (!value || !(commands.has(longer) || commandsIn(commands, longer).length > 0)) {
      // A verb's flag may stand before it, as in `snapshots --snapshotter native ls`.
      if (name && index !== words.at(-1)?.index && tokens.some((token) => mayTake(token, index))) continue;
      throw unknownCommand(commandsIn(commands, name), name, value);
    }
    name = longer;
    used.add(index);
    if (commands.has(name)) break;
  }
  return { name, rest: [...(asksForHelp ? ['--help'] : []), ...args.filter((_, index) => !used.has(index))] };
}

export function unknownCommand(names: string[], group: string, word: string): DavitError {
  const lead = group ? `${group} ` : '';
  const known = names.map((name) => name.slice(lead.length).split(' ')[0] ?? '');
  const guess = closest(word, known);
  const advice =
    adviceOnCommand(names, lead, word) ??
    (guess ? `did you mean davit ${lead}${guess}?` : `see davit ${lead}--help`);
  return usageError(`unknown command ${JSON.stringify(lead + word)}; ${advice}`);
}

function checkedValue(option: Option, { rawName, value, inlineValue }: OptionToken): string | true {
  if (!takesValue(option)) {
    if (value === undefined) return true;
    throw usageError(`${rawName} takes no value`);
  }
  const wanted = option.choices?.join(' or ') ?? option.value;
  if (value === undefined || (!inlineValue && /^-\D/.test(value))) {
    throw usageError(`${rawName} needs a value: ${wanted}`);
  }
  if (option.choices?.includes(value) === false) {
    throw usageError(`${rawName} takes ${wanted}, not ${JSON.stringify(value)}`);
  }
  return value;
}

function checkOperands(name: string, declared: string[], operands: string[]): void {
  const usage = `usage: davit ${[name, ...declared].join(' ')}`;
  const missing = declared.filter((operand) => !operand.startsWith('['))[operands.length];
  if (missing) throw usageError(`${missing.replace('...', '')} is missing; ${usage}`);
  const extra = declared.at(-1)?.includes('...') ? undefined : operands[declared.length];
  if (extra !== undefined) throw usageError(`unexpected argument ${JSON.stringify(extra)}; ${usage}`);
}

/** Turns `OPERAND FLAG… -- REST` into `FLAG… OPERAND -- REST`, and leaves any other line as it is. */
function hoistFlags(args: string[], options: Options): string[] {
  const [first, next] = tokenize(args, options).filter((token) => token.kind !== 'option');
  if (first?.kind !== 'positional' || next?.kind !== 'option-terminator') return args;
  return [...args.slice(0, next.index).toSpliced(first.index, 1), first.value, ...args.slice(next.index)];
}

export function parseArguments(
  name: string,
  command: Omit<Command, 'run' | 'summary'>,
  args: string[],
): Parsed {
  const options: Options = { ...command.options, ...GLOBAL_OPTIONS };
  const flags: Record<string, string | string[] | boolean | undefined> = {};
  for (const [key, option] of Object.entries(options)) {
    flags[key] = option.repeat ? [] : takesValue(option) ? undefined : false;
  }
  const operands: string[] = [];
  const line = command.flagsUpToDashes ? hoistFlags(args, options) : args;
  for (const token of tokenize(line, options)) {
    if (token.kind === 'positional') {
      operands.push(...(command.flagsFirst ? line.slice(token.index) : [token.value]));
      if (command.flagsFirst) break;
    } else if (token.kind === 'option') {
      const option = Object.hasOwn(options, token.name) ? options[token.name] : undefined;
      if (!option) {
        const guess = token.name.length > 1 && closest(token.name, Object.keys(options));
        const advice = guess ? `did you mean --${guess}?` : `see ${`davit ${name}`.trim()} --help`;
        throw usageError(`unknown flag ${token.rawName}; ${adviceOnFlag(name, token.rawName) ?? advice}`);
      }
      const value = checkedValue(option, token);
      flags[token.name] = option.repeat ? [...(flags[token.name] as string[]), value as string] : value;
    }
  }
  if (!flags.help) checkOperands(name, command.operands ?? [], operands);
  return { flags: flags as Parsed['flags'], operands };
}
