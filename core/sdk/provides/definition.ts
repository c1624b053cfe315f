// What a plugin offers beside its hooks. Its manifest's [provides] table must name the kinds and commands.
import type { Flags, Options } from '../../terminal/command.ts';
import type { Columns } from '../../terminal/listing.ts';
import type { PluginEvent } from '../plugin.ts';

type Awaitable<T> = T | Promise<T>;

export interface CommandEvent<Config, O extends Options> {
  flags: Flags<O>;
  /** As many as the command declared. */
  operands: string[];
  /** containerd's: from `-n`, else `CONTAINERD_NAMESPACE`, else `default`. */
  namespace: string;
  /** Reads and checks the plugin's config file. */
  config(): Promise<Config>;
  /** Prints each as one line, with control characters escaped. */
  print(...lines: string[]): Promise<void>;
  /** Prints a table, or the items whole when a `listing` command is given `-o json`. */
  table<Item>(items: Item[], columns: Columns<Item>): Promise<void>;
}

/** Runs in a process of its own, with or without a daemon. `queryPlugin` reaches the live plugin. */
export interface PluginCommand<Config = unknown, O extends Options = Options> {
  summary: string;
  /** `NAME` is required, `[NAME]` is optional, and `...` allows many. */
  operands?: string[];
  /** By long name. One with `value` or `choices` takes a value; any other is a switch. */
  options?: O;
  /** Adds `-o table|json`. */
  listing?: boolean;
  /** A number is the exit code. What it throws is printed as one line, with exit code 1. */
  run(event: CommandEvent<Config, O>): unknown;
}

/** Gives a command's flags their types. */
export function defineCommand<Config = unknown, const O extends Options = Options>(
  command: PluginCommand<Config, O>,
): PluginCommand<Config> {
  return command as unknown as PluginCommand<Config>;
}

/** The name and the namespace have been checked, and are safe as file names. The rest is as the user wrote it. */
export interface KindObject {
  kind: string;
  metadata: { name: string; namespace?: string };
}

export interface KindDefinition<Config = unknown, T extends KindObject = KindObject> {
  /** False for a kind whose objects belong to no namespace. */
  namespaced?: boolean;
  /** While the kind has objects, the plugin starts with the daemon even if its manifest says on-demand. */
  keepStarted?: boolean;
  /** Checks and stores an object. Calls about one object come one at a time. */
  apply(event: PluginEvent<Config> & { object: T }): Awaitable<'created' | 'configured' | 'unchanged'>;
  /** Every object, of all namespaces. */
  list(event: PluginEvent<Config>): Awaitable<Iterable<T>>;
  /** `object` is one that `list` gave. */
  delete(event: PluginEvent<Config> & { object: T }): unknown;
  /** The columns of `davit get` after NAME, by heading. */
  columns?: Record<string, Column<T>>;
  /** Further columns, for `-o wide`. */
  wideColumns?: Record<string, Column<T>>;
  /** The text of `davit describe`. By default, the object as YAML. */
  describe?(event: PluginEvent<Config> & { object: T }): Awaitable<string>;
}

// A method's type, so that a kind of narrower objects fits in `kinds`.
type Column<T> = { cell(object: T): string | number }['cell'];

export interface Provides<Config> {
  /** By the words after `davit`, such as `example ls`. */
  commands?: Record<string, PluginCommand<Config>>;
  /** What `queryPlugin` can ask the running plugin, by name. `input` and the result travel as JSON. */
  queries?: Record<string, (event: PluginEvent<Config> & { input: unknown }) => unknown>;
  /** By kind, spelled as in the manifest. */
  kinds?: Record<string, KindDefinition<Config>>;
}
