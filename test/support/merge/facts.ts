// An outcome as a flat table, such as `seen.1.env[A]` to `"x"`, so that a difference has an exact place.
import { splitEnv } from '../../../core/nri/values.ts';

export type Facts = Record<string, string>;

/** Lists whose order says nothing, and the property that names an item. */
const KEYS: Record<string, string> = {
  env: 'key',
  mounts: 'destination',
  devices: 'path',
  namespaces: 'type',
  rlimits: 'type',
  hugepageLimits: 'pageSize',
};
const MAPS = new Set(['annotations', 'sysctl', 'netDevices', 'unified']);

/** Messages that mean the same empty as absent. */
const GROUPS = new Set(['linux', 'resources', 'memory', 'cpu', 'hooks', 'rdt', 'intelRdt', 'process']);

const FALSE_BY_DEFAULT = new Set(['remove', 'enableMonitoring', 'ignoreFailure']);

function isEmpty(value: unknown): boolean {
  return (
    value === undefined || value === null || value === '' || (Array.isArray(value) && value.length === 0)
  );
}

function text(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map(text).join(',')}]`;
  const fields = Object.entries(value).filter(([, field]) => !isEmpty(field));
  return `{${fields
    .map(([name, field]) => `${name}:${text(field)}`)
    .sort()
    .join(',')}}`;
}

/** A removal marker counts only if no later item sets the key. A key given twice shows both values. */
function addList(facts: Facts, path: string, keyName: string, items: unknown[]): void {
  for (const item of items) {
    const fields = typeof item === 'string' ? splitEnv(item) : item;
    const { [keyName]: key = '', ...rest } = fields as Record<string, string>;
    const place = `${path}[${key.replace(/^-/, '')}]`;
    const earlier = facts[place] && facts[place] !== 'removed' ? `${facts[place]} and ` : '';
    facts[place] = key.startsWith('-') ? 'removed' : earlier + text(keyName === 'key' ? rest.value : rest);
  }
}

function addMap(facts: Facts, path: string, map: Record<string, unknown>): void {
  for (const key of new Set(Object.keys(map).map((marked) => marked.replace(/^-/, '')))) {
    const values = [`-${key}` in map && 'removed', key in map && text(map[key])];
    facts[`${path}[${key}]`] = values.filter(Boolean).join(' and ');
  }
}

export function addFacts(facts: Facts, parent: string, message: object | undefined): void {
  for (const [name, value] of Object.entries(message ?? {})) {
    const path = `${parent}.${name}`;
    const keyName = path.endsWith('resources.devices') ? undefined : KEYS[name];
    if (isEmpty(value) || (value === false && FALSE_BY_DEFAULT.has(name))) continue;
    if (GROUPS.has(name)) addFacts(facts, name === 'linux' || name === 'process' ? parent : path, value);
    else if (MAPS.has(name)) addMap(facts, path, value);
    else if (keyName) addList(facts, path, keyName, value);
    else facts[path] = text(value);
  }
}
