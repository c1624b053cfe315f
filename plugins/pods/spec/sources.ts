// The only way from a pod to a ConfigMap or Secret: by a name in its spec, in its namespace.
import { DavitError } from 'davit/sdk';
import { contentsOf, type DataObject } from './data-objects.ts';
import type { PodManifest } from './pod.ts';
import type { Volume } from './volume-fields.ts';

export type Sources = (kind: DataObject['kind'], namespace: string, name: string) => DataObject | undefined;

export interface Reference {
  kind: DataObject['kind'];
  name: string;
  optional?: boolean;
  /** Keys that must be there. */
  keys?: string[];
  /** Variables cannot come from a ConfigMap's binaryData. */
  forVariables?: boolean;
}
type Named = { name: string; optional?: boolean; key?: string } | undefined;

export function variableReference(configMap: Named, secret: Named): Reference | undefined {
  const named = configMap ?? secret;
  const kind = configMap ? 'ConfigMap' : 'Secret';
  return named && { ...named, kind, keys: named.key ? [named.key] : [], forVariables: true };
}

export function volumeReference({ configMap, secret }: Volume): Reference | undefined {
  const keys = (configMap ?? secret)?.items?.map(({ key }) => key);
  if (configMap) return { kind: 'ConfigMap', name: configMap.name, optional: configMap.optional, keys };
  return secret && { kind: 'Secret', name: secret.secretName, optional: secret.optional, keys };
}

/** Throws NotFound for a missing object or key, unless the reference is optional. */
export function resolve(
  { metadata }: PodManifest,
  reference: Reference,
  sources: Sources,
): Map<string, Buffer> {
  const { kind, name, optional, keys = [], forVariables } = reference;
  let found = sources(kind, metadata.namespace, name);
  if (forVariables && found?.kind === 'ConfigMap') found = { ...found, binaryData: {} };
  const contents = found ? contentsOf(found) : new Map<string, Buffer>();
  const absent = keys.find((key) => !contents.has(key));
  if (optional || (found && absent === undefined)) return contents;
  const problem = found ? `has no key "${absent}"` : `not found in namespace "${metadata.namespace}"`;
  throw new DavitError('NotFound', `${kind} "${name}" ${problem}`);
}
