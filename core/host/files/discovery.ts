// Turns the files on disk into the set of plugins that should exist.
import { statSync } from 'node:fs';
import { messageOf } from '../../base/errors.ts';
import type { Paths } from '../../base/paths.ts';
import { inactiveStatus, oneLine, type PluginKind, type PluginStatus } from '../status.ts';
import { type Bundled, readBundled } from './bundled.ts';
import { type FileEntry, type Listing, listAfterSaves } from './folders.ts';
import { LastGood, type Reading } from './last-good.ts';
import { type Manifest, type ManifestFile, parseManifest, resolveManifest } from './manifest.ts';
import { parseStdinList, type StdinEntry } from './stdin-list.ts';
import { withSwitches } from './switches.ts';
import { checkExecutable } from './trust.ts';

export const PLUGIN_NAME: RegExp = /^[A-Za-z0-9_.+-]+$/;
export const PLUGIN_INDEX: RegExp = /^\d\d$/;
const DEFAULT_BUNDLED_INDEX = '50';

export interface Launchable {
  name: string;
  index: string;
  kind: 'launched' | 'bundled';
  path: string;
  args: string[];
  /** Differs once the executable has changed. */
  stamp: string;
  config: string;
}

export interface Discovered {
  launchable: Launchable[];
  /** In calling order. No path: the executable is missing. */
  stdin: (StdinEntry & { path: string | undefined })[];
  /** By plugin name; one that is not here has the defaults. */
  manifests: Map<string, Manifest>;
  /** By plugin name: what is wrong with its manifest or config. */
  problems: Map<string, string>;
  /** Files that are of no use as they are. */
  refused: PluginStatus[];
}

function refusal(name: string, kind: PluginKind, why: string, index = ''): PluginStatus {
  return inactiveStatus({ name: oneLine(name), index, kind, state: 'refused', lastError: oneLine(why) });
}

function isMeantToRun(path: string): boolean {
  try {
    return (statSync(path).mode & 0o111) !== 0;
  } catch {
    return false;
  }
}

export class Discovery {
  readonly #paths: Paths;
  readonly #bundledDir: string;
  readonly #configs = new LastGood((text) => text);
  readonly #manifests = new LastGood(parseManifest);
  readonly #stdinLists = new LastGood(parseStdinList);
  #bundled: Bundled[] | undefined;
  #listing: Listing | undefined;
  #stamp: string | undefined;

  constructor(paths: Paths, bundledDir: string) {
    this.#paths = paths;
    this.#bundledDir = bundledDir;
  }

  /** Undefined if no file has changed since the last scan. One scan at a time. */
  async scan(): Promise<Discovered | undefined> {
    const listing = await listAfterSaves(this.#paths, this.#listing);
    this.#listing = listing;
    if (listing.stamp === this.#stamp) return undefined;
    this.#bundled ??= await readBundled(this.#bundledDir);
    const found: Discovered = {
      launchable: [],
      stdin: [],
      manifests: new Map(),
      problems: new Map(),
      refused: [],
    };

    for (const { file, value = [], error } of await this.#stdinLists.read(listing.stdinLists)) {
      if (error) found.refused.push(refusal(file.name, 'stdin', error));
      for (const entry of value) {
        found.stdin.push({
          ...entry,
          path: listing.executables.find(({ name }) => name === entry.type)?.path,
        });
      }
    }
    for (const file of listing.executables) {
      if (!found.stdin.some(({ type }) => type === file.name)) addDropIn(found, file);
    }

    const bundled = this.#bundled.filter(
      ({ name }) => !found.launchable.some((other) => other.name === name),
    );
    const manifests = new Map<string, ManifestFile | undefined>();
    for (const { file, value, error } of await this.#manifests.read(listing.manifests)) {
      const name = file.name.slice(0, -'.toml'.length);
      // Nothing says who can do without the plugin, so nobody does. A stray file must not stop the node.
      const failsClosed = !value && isInstalled(found, name);
      manifests.set(name, value);
      found.manifests.set(name, resolveManifest(failsClosed ? { on_failure: 'fail' } : value));
      const outcome = failsClosed ? 'until it is mended, every workload needs this plugin' : 'it is ignored';
      if (error) found.problems.set(name, oneLine(value ? error : `${error} (${outcome})`));
    }
    for (const { name, script, manifest } of bundled) {
      const own = manifests.get(name);
      const index = own?.index ?? manifest.index ?? DEFAULT_BUNDLED_INDEX;
      found.manifests.set(name, resolveManifest(own, manifest));
      const command = { path: process.execPath, args: [script] };
      found.launchable.push({ name, index, kind: 'bundled', ...command, stamp: script, config: '' });
    }
    reportIndexedManifests(found);
    await addConfigs(found, await this.#configs.read(listing.configs));
    const unsettled = [this.#configs, this.#manifests, this.#stdinLists].some((files) => files.unsettled);
    this.#stamp = unsettled ? undefined : listing.stamp;
    return found;
  }
}

function addDropIn(found: Discovered, { name: fileName, path, stamp }: FileEntry): void {
  const [index, name] = [fileName.slice(0, 2), fileName.slice(3)];
  if (!PLUGIN_INDEX.test(index) || fileName[2] !== '-' || !PLUGIN_NAME.test(name)) {
    const advice = 'name it NN-name, as in 10-logger, or list it as a stdin plugin in resource.d';
    if (isMeantToRun(path)) found.refused.push(refusal(fileName, 'launched', `${path}: ${advice}`));
    return;
  }
  const twin = found.launchable.find((other) => other.name === name && other.index === index);
  try {
    checkExecutable(path);
    if (twin) found.refused.push(refusal(name, 'launched', `${path} is hidden by ${twin.path}`, index));
    else found.launchable.push({ name, index, kind: 'launched', path, args: [], stamp, config: '' });
  } catch (error) {
    found.refused.push(refusal(name, 'launched', messageOf(error), index));
  }
}

/** A config may be named `NN-name`, so people name a manifest that way too. */
function reportIndexedManifests({ launchable, manifests, problems }: Discovered): void {
  for (const { index, name } of launchable) {
    const id = `${index}-${name}`;
    if (manifests.has(id) && !launchable.some((other) => other.name === id))
      problems.set(id, `${id}.toml does not apply to plugin ${id}; rename it ${name}.toml`);
  }
}

function isInstalled({ launchable, stdin, refused }: Discovered, name: string): boolean {
  return (
    [...launchable, ...refused].some((file) => file.name === name) || stdin.some(({ type }) => type === name)
  );
}

async function addConfigs(found: Discovered, readings: Reading<string>[]): Promise<void> {
  const byName = new Map(readings.map((reading) => [reading.file.name.slice(0, -'.conf'.length), reading]));
  const readingOf = ({ index, name }: Launchable): Reading<string> | undefined =>
    byName.get(`${index}-${name}`) ?? byName.get(name);
  for (const plugin of found.launchable) {
    const [manifest, reading] = [found.manifests.get(plugin.name), readingOf(plugin)];
    if (manifest && reading) found.manifests.set(plugin.name, await withSwitches(manifest, reading.value));
  }
  found.launchable = found.launchable.filter((plugin) => {
    const { name, kind, index } = plugin;
    const { value, error } = readingOf(plugin) ?? {};
    // With no config it would run on its defaults, which is not what the file asks for.
    if (error && value === undefined) {
      found.refused.push(refusal(name, kind, error, index));
      return false;
    }
    plugin.config = value ?? '';
    if (error)
      found.problems.set(name, [found.problems.get(name), oneLine(error)].filter(Boolean).join('; '));
    return true;
  });
}
