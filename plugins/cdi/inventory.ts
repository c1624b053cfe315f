// The answer to the `devices` query.
import { checkSchema } from 'davit/sdk';
import type { Definition, Registry } from './registry.ts';

const INPUT = { type: 'object', additionalProperties: false, properties: { kind: { type: 'string' } } };

interface Kind {
  kind: string;
  devices: { name: string; annotations: Record<string, string> }[];
}

/** The spec's, and over them the device's own. */
export function annotationsOf({ spec, device }: Definition): Record<string, string> {
  return { ...spec.annotations, ...device.annotations };
}

export async function inventory(registry: Registry, input: unknown): Promise<{ kinds: Kind[] }> {
  const definitions = registry.devices();
  const wanted = await checkSchema<{ kind?: string }>(INPUT, input ?? {}, 'input of the devices query');
  const kinds = new Map<string, Kind>();
  for (const definition of definitions) {
    const { kind } = definition.spec;
    if (wanted.kind !== undefined && kind !== wanted.kind) continue;
    const entry = kinds.get(kind) ?? { kind, devices: [] };
    entry.devices.push({ name: definition.device.name, annotations: annotationsOf(definition) });
    kinds.set(kind, entry);
  }
  return { kinds: [...kinds.values()] };
}
