import type { Paths } from '../base/paths.ts';

export interface Option {
  short?: string;
  /** What help calls the option's value. An option with neither this nor `choices` is a switch. */
  value?: string;
  choices?: readonly string[];
  /** May be given many times; otherwise the last one counts. */
  repeat?: true;
  help: string;
}

export type Options = Record<string, Option>;

type ValueOf<O> = O extends { repeat: true }
  ? string[]
  : O extends { choices: readonly (infer Choice)[] }
    ? Choice | undefined
    : O extends { value: string }
      ? string | undefined
      : boolean;

export type Flags<O extends Options> = { [Name in keyof O]: ValueOf<O[Name]> };

/** Which daemon a command addresses, and which of its namespaces. */
export interface Target {
  paths: Paths;
  namespace: string;
}

export interface Invocation<O extends Options> extends Target {
  flags: Flags<O>;
  /** As many as the command declared. */
  operands: string[];
}

/** Parsing, usage errors and help all derive from this. Help loads every command, so import heavy modules in `run`. */
export interface Command<O extends Options = Options> {
  summary: string;
  /** `NAME` is required, `[NAME]` is optional, and `...` allows many. */
  operands?: string[];
  options?: O;
  /** Everything after the first operand is an operand too, even if it looks like a flag. */
  flagsFirst?: true;
  /** With `flagsFirst`: flags may also follow the first operand, if `--` ends them. */
  flagsUpToDashes?: true;
  /** The exit code of every failure, where the usual 1 and 2 would be mistaken for something else. */
  failureCode?: number;
  /** Resolves to the exit code. */
  run(invocation: Invocation<O>): Promise<number>;
}

export function defineCommand<const O extends Options>(command: Command<O>): Command {
  return command as unknown as Command;
}

export const GLOBAL_OPTIONS = {
  prefix: { value: 'DIR', help: 'put every default path under DIR (or set DAVIT_PREFIX)' },
  namespace: { short: 'n', value: 'NAME', help: 'the namespace (or set CONTAINERD_NAMESPACE)' },
  help: { short: 'h', help: 'show help' },
} as const satisfies Options;

export type Load = () => Promise<{ command: Command }>;

/** By whole name, such as `images ls`. */
export type Commands = ReadonlyMap<string, Load>;

/** The names of a group's commands. Every command is in the group with no name. */
export function commandsIn(commands: Commands, group: string): string[] {
  return [...commands.keys()].filter((name) => !group || name.startsWith(`${group} `));
}
