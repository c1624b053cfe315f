// A plugin's executable, run by `davit NAME …` as a command line.
import { join } from 'node:path';
import { unlessMissing } from '../../base/errors.ts';
import type { Paths } from '../../base/paths.ts';
import { readTextFile } from '../../base/text.ts';
import type { Command, Flags, Load } from '../../terminal/command.ts';
import { dispatch } from '../../terminal/dispatch.ts';
import { LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import { print, printable } from '../../terminal/output.ts';
import type { Plugin } from '../plugin.ts';
import { readConfig } from '../session.ts';
import type { PluginCommand } from './definition.ts';

/** From the file that the daemon would send. */
async function configOf<Config>(plugin: Plugin<Config>, { nriConfigDir }: Paths): Promise<Config> {
  const id = process.env.DAVIT_PLUGIN;
  for (const name of id ? [id, id.slice('NN-'.length)] : [plugin.name]) {
    const path = join(nriConfigDir, 'conf.d', `${name}.conf`);
    const text = unlessMissing(() => readTextFile(path));
    if (text !== undefined) return readConfig(plugin, text, path);
  }
  return readConfig(plugin, '', `config of ${plugin.name}`);
}

function toCommand<Config>(plugin: Plugin<Config>, own: PluginCommand<Config>): Command {
  return {
    summary: own.summary,
    operands: own.operands ?? [],
    options: { ...own.options, ...(own.listing && LISTING_OPTIONS) },
    async run({ flags, operands, namespace, paths }) {
      const result = await own.run({
        flags,
        operands,
        namespace,
        config: () => configOf(plugin, paths),
        print: (...lines) => print(lines.map(printable)),
        table: (items, columns) =>
          printListing(items, columns, flags as unknown as Flags<typeof LISTING_OPTIONS>),
      });
      return typeof result === 'number' ? result : 0;
    },
  };
}

/** Resolves to the exit code. Never rejects. */
export function runCommand<Config>(plugin: Plugin<Config>, args: string[]): Promise<number> {
  const commands = Object.entries(plugin.commands ?? {}).map(([name, own]): [string, Load] => [
    name,
    async () => ({ command: toCommand(plugin, own) }),
  ]);
  return dispatch(new Map(commands), args);
}
