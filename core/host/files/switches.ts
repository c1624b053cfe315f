// `needed_by.config_switches`: keys of a plugin's YAML config that make every workload need it.
import { parseYaml } from '../../base/documents.ts';
import type { Manifest } from './manifest.ts';

/** A switch that cannot be made out counts as on. `config` is undefined if its file cannot be read. */
async function isOn(key: string, config: string | undefined): Promise<boolean> {
  if (config === undefined) return true;
  // Spares most daemons the loading of the YAML parser.
  if (!config.includes(key)) return false;
  try {
    const settings = (await parseYaml(config, key)) ?? {};
    if (typeof settings !== 'object' || Array.isArray(settings)) return true;
    return Object.entries(settings).some(([name, value]) => name === key && value !== false);
  } catch {
    return true;
  }
}

export async function withSwitches(manifest: Manifest, config: string | undefined): Promise<Manifest> {
  for (const key of manifest.neededBy?.configSwitches ?? []) {
    if (await isOn(key, config)) return { ...manifest, neededBy: undefined, onDemand: false };
  }
  return manifest;
}
