// `davit cdi …`. Each reads the spec folders itself, so none needs a daemon.
import { adjustSpec, DavitError, defineCommand, type Plugin, stringifyJson } from 'davit/sdk';
import { SpecCache } from './cache.ts';
import type { Config } from './config.ts';
import { inject } from './inject.ts';
import { annotationsOf } from './inventory.ts';
import { readOciConfig } from './oci-config.ts';
import { Registry } from './registry.ts';
import { isFolder, readSpecFile, specPathsIn } from './spec-file.ts';

const LINES_AT_ONCE = 1000;
const INSPECT_OPTIONS = { output: { short: 'o', choices: ['json'], help: 'the format' } } as const;
const VALIDATE_OPTIONS = { output: { short: 'o', choices: ['text', 'json'], help: 'the format' } } as const;

async function installed(config: () => Promise<Config>): Promise<Registry> {
  const cache = new SpecCache((await config()).spec_dirs);
  return cache.current().finally(() => cache.close());
}

/** The files count as one folder, so that a device in two of them is a conflict. */
async function registryOf(paths: string[]): Promise<Registry> {
  const registry = new Registry(paths);
  const files = paths.flatMap((path) => (isFolder(path) ? specPathsIn(path) : [path]));
  for (const file of new Set(files)) registry.replace(0, undefined, await readSpecFile(file));
  return registry;
}

function checkedNames(names: string[]): string[] {
  const bare = names.find((name) => !/^[^=]+\/[^=]+=[^=]+$/.test(name));
  if (bare === undefined) return names;
  const message = `${JSON.stringify(bare)} is not a CDI device name; write VENDOR/CLASS=NAME`;
  throw new DavitError('InvalidArgument', message);
}

/** Reading a spec fills in every field; this takes out again those that say nothing. */
function withoutBlanks(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutBlanks);
  if (typeof value !== 'object' || value === null) return value;
  const said = Object.entries(value).filter(([, item]) => item !== false && item?.length !== 0);
  return Object.fromEntries(said.map(([key, item]) => [key, withoutBlanks(item)]));
}

async function printJson(value: unknown, print: (...lines: string[]) => Promise<void>): Promise<void> {
  const lines = stringifyJson(value, 2).split('\n');
  // A call takes only so many arguments.
  for (let at = 0; at < lines.length; at += LINES_AT_ONCE)
    await print(...lines.slice(at, at + LINES_AT_ONCE));
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export const commands: Plugin<Config>['commands'] = {
  'cdi ls': defineCommand<Config>({
    summary: 'List the CDI devices that can be asked for',
    listing: true,
    async run({ config, table }): Promise<void> {
      const registry = await installed(config);
      const rows = registry.devices().map((definition) => {
        const { name, spec, file } = definition;
        return { name, kind: spec.kind, file, annotations: annotationsOf(definition) };
      });
      await table(rows, { NAME: ({ name }) => name, FILE: ({ file }) => file });
      const { length } = registry.problems();
      if (length > 0)
        console.error(`davit: the specs have ${counted(length, 'problem')}; run davit cdi validate`);
    },
  }),
  'cdi inspect': defineCommand<Config, typeof INSPECT_OPTIONS>({
    summary: 'Show the edits of CDI devices, as JSON',
    operands: ['DEVICE...'],
    options: INSPECT_OPTIONS,
    async run({ operands, config, print }): Promise<void> {
      const found = (await installed(config)).find(checkedNames(operands)).map((definition) => ({
        name: definition.name,
        file: definition.file,
        cdiVersion: definition.spec.cdiVersion,
        annotations: annotationsOf(definition),
        specEdits: withoutBlanks(definition.spec.containerEdits),
        containerEdits: withoutBlanks(definition.device.containerEdits),
      }));
      await printJson(found, print);
    },
  }),
  'cdi validate': defineCommand<Config, typeof VALIDATE_OPTIONS>({
    summary: 'Check CDI spec files or folders; by default, the installed ones',
    operands: ['[PATH...]'],
    options: VALIDATE_OPTIONS,
    async run({ operands, flags, config, print }): Promise<number> {
      const registry = await (operands.length > 0 ? registryOf(operands) : installed(config));
      const problems = registry.problems();
      const devices = registry.devices().map(({ name }) => name);
      if (flags.output === 'json') await printJson({ devices, problems }, print);
      else {
        for (const problem of problems) await print(problem);
        await print(`${counted(devices.length, 'device')}, ${counted(problems.length, 'problem')}`);
      }
      return problems.length > 0 ? 1 : 0;
    },
  }),
  'cdi inject': defineCommand<Config>({
    summary: 'Print an OCI config.json with CDI devices added',
    operands: ['CONFIG', 'DEVICE...'],
    async run({ operands: [path = '', ...names], config, print }): Promise<void> {
      const spec = await readOciConfig(path);
      const resolved = (await installed(config)).resolve(checkedNames(names));
      const edited = await adjustSpec(spec, ({ container, adjust }) => {
        for (const edits of resolved) inject(edits, container, adjust);
      }).catch((cause: unknown) => {
        // A wrong shape in a part that the schema leaves alone.
        if (!(cause instanceof TypeError)) throw cause;
        throw new DavitError('InvalidArgument', `${path}: not an OCI runtime config (${cause.message})`, {
          cause,
        });
      });
      await printJson(edited, print);
    },
  }),
};
