// `davit NAME …`, where a plugin's manifest provides NAME. Works from the files, with no daemon.
import { DavitError } from '../../base/errors.ts';
import { distPath } from '../../base/package.ts';
import type { Paths } from '../../base/paths.ts';
import { type Discovered, Discovery } from '../../host/files/discovery.ts';
import { type Candidate, soleProvider } from '../../host/provides/providers.ts';
import { unknownCommand } from '../../terminal/arguments.ts';
import { targetOf } from '../../terminal/dispatch.ts';
import { usageError } from '../../terminal/usage.ts';
import { COMMANDS } from '../commands.ts';
import { runInForeground } from './foreground.ts';

const BUILT_IN = new Set(['help', ...[...COMMANDS.keys()].map((name) => name.replace(/ .*/, ''))]);

export async function discover(paths: Paths): Promise<Discovered & { candidates: Candidate[] }> {
  // A first scan always has a result.
  const found = (await new Discovery(paths, distPath('plugins')).scan()) as Discovered;
  const candidates = [...found.manifests].map(([name, manifest]) => ({ name, manifest }));
  return { ...found, candidates };
}

function rowsOf(candidates: Candidate[]): [string, string][] {
  return candidates
    .filter(({ manifest }) => manifest.enabled)
    .flatMap(({ name, manifest }) =>
      manifest.provides.commands.map((command): [string, string] => [command, `From the plugin ${name}`]),
    )
    .filter(([command]) => !BUILT_IN.has(command))
    .sort();
}

/** Help is shown even to a user who may not read the plugin folders. */
export function listProvided(paths: Paths): Promise<string[][]> {
  return discover(paths).then(
    ({ candidates }) => rowsOf(candidates),
    () => [],
  );
}

/** Takes out --prefix and --namespace. The plugin's own flags are unknown here, so they are left as typed. */
function takeGlobals(args: string[]): {
  prefix: string | undefined;
  namespace: string | undefined;
  rest: string[];
} {
  const taken: ReturnType<typeof takeGlobals> = { prefix: undefined, namespace: undefined, rest: [] };
  const ahead = [...args];
  for (let arg = ahead.shift(); arg !== undefined; arg = ahead.shift()) {
    const [, flag, inline] = /^(--prefix|--namespace|-n)(?:=(.*))?$/s.exec(arg) ?? [];
    if (!flag) {
      taken.rest.push(arg, ...(arg === '--' ? ahead.splice(0) : []));
      continue;
    }
    const value = inline ?? ahead.shift();
    if (value === undefined) throw usageError(`${flag} needs a value`);
    taken[flag === '--prefix' ? 'prefix' : 'namespace'] = value;
  }
  return taken;
}

function whyUnknown(
  command: string,
  { candidates, problems }: Awaited<ReturnType<typeof discover>>,
): DavitError {
  const disabled = candidates.find(({ manifest }) => manifest.provides.commands.includes(command));
  if (disabled)
    return usageError(`${command} comes from plugin ${disabled.name}, which its manifest disables`);
  const known = [...COMMANDS.keys(), ...rowsOf(candidates).map(([name]) => name)];
  const { message } = unknownCommand(known, '', command);
  const [problem] = problems.has(command) ? [problems.get(command)] : problems.values();
  return usageError(problem ? `${message} (perhaps because of ${problem})` : message);
}

/** Resolves to the command's exit code, or to undefined if the line is not meant for a plugin. */
export async function runProvided(line: string[]): Promise<number | undefined> {
  const { rest, ...globals } = takeGlobals(line);
  const [command, ...args] = ['help', '--help', '-h'].includes(rest[0] ?? '')
    ? [...rest.slice(1), '--help']
    : rest;
  if (!command || command.startsWith('-') || BUILT_IN.has(command)) return undefined;
  const { paths, namespace } = targetOf(globals);
  const found = await discover(paths);
  const provider = soleProvider(found.candidates, 'commands', command);
  if (!provider) throw whyUnknown(command, found);
  const source = found.launchable.find(({ name }) => name === provider.name);
  if (!source) {
    const why = found.refused.find(({ name }) => name === provider.name)?.lastError;
    const absent = `there is no NN-${provider.name} in ${paths.nriBinDirs[0]}`;
    throw new DavitError('FailedPrecondition', `cannot run plugin ${provider.name}: ${why ?? absent}`);
  }
  return runInForeground(source.path, [...source.args, ...args], {
    DAVIT_COMMAND: command,
    DAVIT_PLUGIN: `${source.index}-${source.name}`,
    DAVIT_PREFIX: paths.prefix,
    CONTAINERD_NAMESPACE: namespace,
  });
}
