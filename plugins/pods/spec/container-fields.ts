import { isIP } from 'node:net';
import { posix } from 'node:path';
import { parseQuantity } from 'davit/sdk';
import { dataKey, dnsLabel, isQualifiedName, objectName } from './metadata.ts';
import {
  defaulted,
  distinct,
  exactlyOne,
  flag,
  integer,
  list,
  mapping,
  object,
  oneOf,
  optional,
  quantity,
  refuse,
  text,
  textThat,
} from './readers.ts';
import { containerSecurity } from './security-fields.ts';
import { volumeMount } from './volume-fields.ts';

export const KEYED_FIELD = /^metadata\.(labels|annotations)\['(.+)'\]$/;
const PLAIN_FIELD =
  /^(metadata\.(name|namespace|uid)|spec\.(nodeName|serviceAccountName)|status\.(pod|host)IPs?)$/;

export const ipAddress = textThat(isIP, 'an IP address');

export function isExtendedResource(name: string): boolean {
  // As in Kubernetes. device-plugins passes over any other name, so the pod would start without its device.
  return name.includes('/') && isQualifiedName(name) && !/kubernetes\.io\/|^requests\./.test(name);
}

const amounts = optional(
  mapping(
    textThat(
      (name) => name === 'cpu' || name === 'memory' || isExtendedResource(name),
      'cpu, memory or an extended resource such as example.com/gpu',
    ),
    quantity,
  ),
);

const resources = object(
  {
    limits: amounts,
    requests: amounts,
    claims: optional(list(object({ name: dnsLabel, request: optional(text) }))),
  },
  (read, path) => {
    if (read.limits) read.requests = { ...read.limits, ...read.requests };
    for (const [name, request] of Object.entries(read.requests ?? {})) {
      const wanted = parseQuantity(request);
      const limit = read.limits?.[name];
      if (limit && wanted > parseQuantity(limit))
        refuse(`${path}.requests.${name}`, `is above its limit of ${limit}`);
      if (
        isExtendedResource(name) &&
        !(limit && wanted === parseQuantity(limit) && wanted % 10n ** 9n === 0n)
      )
        refuse(`${path}.limits.${name}`, 'must be a whole number, and equal to the request if there is one');
    }
  },
);

const variableName = textThat((name) => /^[ -<>-~]+$/.test(name), 'printable ASCII without "="');
const wholeSource = { name: objectName, optional: optional(flag) };
const keyRef = optional(object({ ...wholeSource, key: dataKey }));

const fieldRef = object({
  apiVersion: optional(oneOf('v1')),
  fieldPath: textThat(
    (path) => PLAIN_FIELD.test(path) || KEYED_FIELD.test(path),
    "metadata.name, .namespace, .uid, .labels['KEY'] or .annotations['KEY'], spec.nodeName or .serviceAccountName, or status.podIP(s) or .hostIP(s)",
  ),
});
const resourceFieldRef = object({
  containerName: optional(text),
  resource: oneOf('limits.cpu', 'limits.memory', 'requests.cpu', 'requests.memory'),
  divisor: optional(quantity),
});
const VALUE_SOURCES = {
  configMapKeyRef: keyRef,
  secretKeyRef: keyRef,
  fieldRef: optional(fieldRef),
  resourceFieldRef: optional(resourceFieldRef),
};

const variable = object(
  {
    name: variableName,
    value: optional(text),
    valueFrom: optional(
      object(VALUE_SOURCES, (read, path) => exactlyOne(read, path, Object.keys(VALUE_SOURCES))),
    ),
  },
  ({ value, valueFrom }, path) => {
    if (value && valueFrom) refuse(path, 'takes value or valueFrom, not both');
  },
);
export type Variable = ReturnType<typeof variable>;

const variablesFrom = object(
  {
    prefix: optional((value, path) => (value === '' ? '' : variableName(value, path))),
    configMapRef: optional(object(wholeSource)),
    secretRef: optional(object(wholeSource)),
  },
  (read, path) => exactlyOne(read, path, ['configMapRef', 'secretRef']),
);

const port = object({
  name: optional(dnsLabel),
  containerPort: integer(1, 65535),
  hostPort: optional(integer(0, 65535)),
  hostIP: optional(ipAddress),
  protocol: defaulted(oneOf('TCP', 'UDP', 'SCTP'), 'TCP'),
});

export const container = object(
  {
    name: dnsLabel,
    image: textThat((image) => /^[!-~]{1,1024}$/.test(image), 'an image reference'),
    imagePullPolicy: optional(oneOf('Always', 'IfNotPresent', 'Never')),
    command: optional(list(text)),
    args: optional(list(text)),
    workingDir: optional(text),
    env: optional(list(variable)),
    envFrom: optional(list(variablesFrom)),
    resources: optional(resources),
    ports: optional(list(port)),
    volumeMounts: optional(list(volumeMount)),
    securityContext: optional(containerSecurity),
    restartPolicy: optional(oneOf('Always')),
    stdin: optional(flag),
    stdinOnce: optional(flag),
    tty: optional(flag),
    terminationMessagePath: optional(oneOf('/dev/termination-log')),
    terminationMessagePolicy: optional(oneOf('File')),
  },
  (read, path) => {
    const pinned = /@|:(?!latest$)[^/:]+$/.test(read.image) && !read.image.includes(':latest@');
    read.imagePullPolicy ??= pinned ? 'IfNotPresent' : 'Always';
    const mounts = read.volumeMounts ?? [];
    distinct(
      mounts.map(({ mountPath }) => posix.resolve('/', mountPath)),
      `${path}.volumeMounts`,
      'mountPath',
    );
    const outward = mounts.findIndex(({ mountPropagation }) => mountPropagation === 'Bidirectional');
    if (outward >= 0 && !read.securityContext?.privileged)
      refuse(
        `${path}.volumeMounts[${outward}].mountPropagation`,
        'Bidirectional needs a privileged container',
      );
  },
);
export type Container = ReturnType<typeof container>;
