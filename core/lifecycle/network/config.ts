// CNI network configuration files.

import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseJsonDocument } from '../../base/documents.ts';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import { isObject } from '../../base/json.ts';
import { readTextFile } from '../../base/text.ts';

export interface PluginConfig {
  type: string;
  capabilities?: Record<string, unknown>;
  [key: string]: unknown;
}

/** Plain data, stored with each pod, so that a pod leaves a network by the config it joined with. */
export interface NetworkConfig {
  name: string;
  cniVersion: string;
  plugins: PluginConfig[];
  /** Only the built-in network has this; davit sets up its firewall rules. */
  builtIn?: { bridge: string; subnet: string };
}

/** Newest first. */
const VERSIONS = ['1.1.0', '1.0.0', '0.4.0', '0.3.1', '0.3.0'];
const NETWORK_NAME = /^[a-zA-Z0-9][\w.-]*$/;
const PLUGIN_NAME = /^[^/\\\s\p{C}]+$/u;

function invalid(file: string, problem: string): DavitError {
  return new DavitError('InvalidArgument', `${file}: ${problem}`);
}

function readObject(file: string): Record<string, unknown> {
  const document = parseJsonDocument(readTextFile(file), file);
  if (!isObject(document)) throw invalid(file, 'must hold one JSON object');
  return document;
}

function toPlugin(value: unknown, file: string, field: string): PluginConfig {
  if (!isObject(value) || typeof value.type !== 'string' || !PLUGIN_NAME.test(value.type)) {
    throw invalid(file, `${field}type must be the file name of a CNI plugin, such as "bridge"`);
  }
  if (!isObject(value.capabilities ?? {})) throw invalid(file, `${field}capabilities must be an object`);
  return value as PluginConfig;
}

function filesIn(folder: string, pattern: RegExp): string[] {
  const entries = unlessMissing(() => readdirSync(folder, { withFileTypes: true })) ?? [];
  return entries
    .flatMap((entry) => (entry.isDirectory() ? [] : entry.name))
    .filter((name) => pattern.test(name) && !name.startsWith('.'))
    .sort()
    .map((name) => join(folder, name));
}

/** In the order in which they are tried. */
export function configFiles(folder: string): string[] {
  return filesIn(folder, /\.(conflist|conf|json)$/);
}

/** A list's own plugins, then those in the folder named after the network. */
function listedPlugins(list: Record<string, unknown>, file: string, name: string): PluginConfig[] {
  const inlined = list.plugins ?? [];
  if (!Array.isArray(inlined)) throw invalid(file, 'plugins must be a list');
  // libcni takes the words in quotes too.
  const onlyInlined = /^true$/i.test(JSON.stringify(list.loadOnlyInlinedPlugins ?? '').replaceAll('"', ''));
  const extras = onlyInlined ? [] : filesIn(join(dirname(file), name), /\.conf$/);
  return [
    ...inlined.map((plugin, index) => toPlugin(plugin, file, `plugins[${index}].`)),
    ...extras.map((extra) => toPlugin(readObject(extra), extra, '')),
  ];
}

/** Reads a plugin list or a single plugin's config, whichever the file holds. */
export function readNetworkConfig(file: string): NetworkConfig {
  const document = readObject(file);
  const { name } = document;
  if (typeof name !== 'string' || !NETWORK_NAME.test(name)) {
    throw invalid(file, 'name must be letters, digits, "_", "." and "-", and start with a letter or digit');
  }
  const offered = [document.cniVersion, document.cniVersions].flat();
  const cniVersion = VERSIONS.find((version) => offered.includes(version));
  if (!cniVersion) throw invalid(file, `cniVersion must be one of ${VERSIONS.join(', ')}`);
  const isSingle = 'type' in document && !('plugins' in document);
  const plugins = isSingle ? [toPlugin(document, file, '')] : listedPlugins(document, file, name);
  if (plugins.length === 0) throw invalid(file, 'plugins must list at least one plugin');
  return { name, cniVersion, plugins };
}
