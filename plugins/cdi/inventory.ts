// The answers to the `devices` and `links` queries.
import { checkSchema, stringifyJson } from 'davit/sdk';
import type { Definition, Registry } from './registry.ts';

const INPUT = { type: 'object', additionalProperties: false, properties: { kind: { type: 'string' } } };

interface Kind {
  kind: string;
  devices: { name: string; annotations: Record<string, string>; sameAs?: string }[];
}

/** The spec's, and over them the device's own. */
export function annotationsOf({ spec, device }: Definition): Record<string, string> {
  return { ...spec.annotations, ...device.annotations };
}

export async function inventory(registry: Registry, input: unknown): Promise<{ kinds: Kind[] }> {
  const definitions = registry.devices();
  const wanted = await checkSchema<{ kind?: string }>(INPUT, input ?? {}, 'input of the devices query');
  const kinds = new Map<string, Kind>();
  const firstNames = new Map<string, string>();
  for (const definition of definitions) {
    const { kind } = definition.spec;
    if (wanted.kind !== undefined && kind !== wanted.kind) continue;
    const entry = kinds.get(kind) ?? { kind, devices: [] };
    const { name, containerEdits } = definition.device;
    // Vendors list one card under its index and again under its UUID.
    const edits =
      containerEdits.deviceNodes.length > 0 && name !== 'all' && kind + stringifyJson(containerEdits);
    const sameAs = edits && firstNames.get(edits);
    if (edits && !sameAs) firstNames.set(edits, name);
    entry.devices.push({ name, annotations: annotationsOf(definition), ...(sameAs && { sameAs }) });
    kinds.set(kind, entry);
  }
  return { kinds: [...kinds.values()] };
}

/** The host links that each of the named devices brings. */
export async function linksOf(registry: Registry, input: unknown): Promise<Record<string, string[]>> {
  const schema = { type: 'array', items: { type: 'string' } };
  const names = await checkSchema<string[]>(schema, input, 'input of the links query');
  const links = registry.find(names).map(({ name, spec, device }) => {
    const all = [...device.containerEdits.netDevices, ...spec.containerEdits.netDevices];
    return [name, all.map(({ hostInterfaceName }) => hostInterfaceName)];
  });
  return Object.fromEntries(links);
}
