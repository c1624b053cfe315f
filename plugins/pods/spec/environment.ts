// A container's variables, and $(VAR) in its command, arguments and later variables.
import { hostname, networkInterfaces } from 'node:os';
import { DavitError, parseQuantity } from 'davit/sdk';
import { type Container, KEYED_FIELD, type Variable } from './container-fields.ts';
import { containersOf, type Pod } from './pod.ts';
import { type Amounts, amountOf, divideUp, UNIT } from './resources.ts';
import { resolve, type Sources, variableReference } from './sources.ts';

/** The kernel's limit on one argument or variable. It also stops references that double at each step. */
const MOST_BYTES = 128 * 1024;

export interface Surroundings {
  sources: Sources;
  /** What the machine has: the limit of a container that sets none. */
  node: Amounts;
  podIPs: string[];
}
export type Environment = Map<string, Buffer>;

/** `$$` is a dollar sign, and a reference to an unknown variable stays as written. */
export function expand(template: string, variables: Environment): string {
  let added = 0;
  const replace = (whole: string, name: string | undefined, closed: string | undefined): string => {
    if (name === undefined) return '$';
    if (!closed) return whole.replaceAll('$$', '$');
    const value = variables.get(name);
    added += value?.length ?? 0;
    if (added > MOST_BYTES)
      throw new DavitError('InvalidArgument', `$(${name}) makes a value of over 128 KiB`);
    return value?.toString() ?? whole;
  };
  return template.replace(/\$\$|\$\(([^)]*)(\))?/g, replace);
}

/** The first address of each family, IPv4 first. */
function hostIPs(): string[] {
  const all = Object.values(networkInterfaces()).flat();
  const found = ['IPv4', 'IPv6'].flatMap(
    (family) => all.find((item) => item?.family === family && !item.internal && !item.scopeid)?.address ?? [],
  );
  return found.length > 0 ? found : ['127.0.0.1'];
}

function fieldValue({ metadata, spec }: Pod, path: string, podIPs: string[]): string {
  const [, group, key = ''] = KEYED_FIELD.exec(path) ?? [];
  if (group) return new Map(Object.entries(metadata[group as 'labels' | 'annotations'] ?? {})).get(key) ?? '';
  const [section, field = ''] = path.split('.');
  if (section === 'metadata') return metadata[field as 'name' | 'namespace' | 'uid'];
  if (section === 'spec')
    return field === 'nodeName' ? (spec.nodeName ?? hostname().toLowerCase()) : 'default';
  const addresses = field.startsWith('host') || spec.hostNetwork ? hostIPs() : podIPs;
  return field.endsWith('s') ? addresses.join(',') : (addresses[0] ?? '');
}

export function environmentOf(
  pod: Pod,
  container: Container,
  { sources, node, podIPs }: Surroundings,
): Environment {
  const variables: Environment = new Map();
  const valueFor = ({ value = '', valueFrom = {} }: Variable): Buffer | string | undefined => {
    const { configMapKeyRef, secretKeyRef, fieldRef, resourceFieldRef } = valueFrom;
    const reference = variableReference(configMapKeyRef, secretKeyRef);
    if (reference) return resolve(pod, reference, sources).get(reference.keys?.[0] ?? '');
    if (fieldRef) return fieldValue(pod, fieldRef.fieldPath, podIPs);
    if (!resourceFieldRef) return expand(value, variables);
    const { containerName, resource, divisor = 1 } = resourceFieldRef;
    const [side, name] = resource.split('.') as ['requests' | 'limits', keyof Amounts];
    const owner = containersOf(pod).find((item) => item.name === containerName) ?? container;
    const amount = amountOf(owner, side, name) || (side === 'limits' ? node[name] : 0n);
    return String(divideUp(amount, parseQuantity(divisor) || UNIT));
  };
  const set = (name: string, value: Buffer): void => {
    if (value.includes(0) || value.length > MOST_BYTES)
      throw new DavitError(
        'InvalidArgument',
        `the variable ${name} holds a NUL byte or over 128 KiB; use a volume`,
      );
    variables.set(name, value);
  };

  for (const { prefix = '', configMapRef, secretRef } of container.envFrom ?? []) {
    const reference = variableReference(configMapRef, secretRef);
    for (const [key, value] of reference ? resolve(pod, reference, sources) : []) set(prefix + key, value);
  }
  for (const variable of container.env ?? []) {
    const value = valueFor(variable);
    if (value !== undefined) set(variable.name, Buffer.from(value));
  }
  return variables;
}
