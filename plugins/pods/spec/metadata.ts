// Kubernetes' rules for names, and the metadata that every kind has.
import {
  anyText,
  defaulted,
  dropped,
  mapping,
  object,
  optional,
  type Reader,
  refuse,
  textThat,
} from './readers.ts';

const LABEL = /^[a-z\d]([a-z\d-]*[a-z\d])?$/;
const WORD = /^[a-z\d]([\w.-]{0,61}[a-z\d])?$/i;
const NRI_SCOPE = /\/(pod|container\.[a-z\d-]{1,63})$/;
const MOST_ANNOTATION_BYTES = 256 * 1024;

export interface Metadata {
  name: string;
  namespace: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
}

function isSubdomain(name: string): boolean {
  return name.length <= 253 && name.split('.').every((part) => LABEL.test(part));
}

export function isQualifiedName(name: string): boolean {
  const slash = name.indexOf('/');
  return WORD.test(name.slice(slash + 1)) && (slash < 0 || isSubdomain(name.slice(0, slash)));
}

export const dnsLabel = textThat(
  (name) => name.length <= 63 && LABEL.test(name),
  'up to 63 lower-case letters, digits and inner dashes',
);
export const objectName = textThat(
  isSubdomain,
  'up to 253 lower-case letters, digits, and inner dashes and dots',
);
export const dataKey = textThat(
  (key) => /^[\w.-]{1,253}$/.test(key) && key !== '.' && !key.startsWith('..'),
  'up to 253 letters, digits, "-", "_" and ".", not starting with ".."',
);

const key = textThat(isQualifiedName, 'a name such as app or example.com/app');
// A cluster refuses NRI's scopes after a name with a prefix, for their second slash.
const annotationKey = textThat(
  (name) => isQualifiedName(name) || isQualifiedName(name.replace(NRI_SCOPE, '')),
  'a name such as app or example.com/app',
);
const labelValue = textThat(
  (value) => value === '' || WORD.test(value),
  'up to 63 letters and digits, with "-", "_" or "." between',
);

export const labels = mapping(key, defaulted(labelValue, ''));

export const metadata: Reader<Metadata> = object(
  {
    name: objectName,
    namespace: defaulted(dnsLabel, 'default'),
    labels: optional(labels),
    annotations: optional(mapping(annotationKey, defaulted(anyText, ''))),
    uid: dropped,
    resourceVersion: dropped,
    generation: dropped,
    creationTimestamp: dropped,
    deletionTimestamp: dropped,
    managedFields: dropped,
    selfLink: dropped,
  },
  ({ annotations = {} }, path) => {
    if (Buffer.byteLength(Object.entries(annotations).flat().join('')) > MOST_ANNOTATION_BYTES)
      refuse(`${path}.annotations`, 'hold more than 256 KiB');
  },
);
