// ConfigMaps and Secrets. No message here quotes a value.
import { isDeepStrictEqual } from 'node:util';
import { dataKey, metadata } from './metadata.ts';
import {
  anyText,
  defaulted,
  distinct,
  dropped,
  flag,
  mapping,
  object,
  oneOf,
  optional,
  type Reader,
  refuse,
  text,
} from './readers.ts';

const MOST_BYTES = 1024 * 1024;
const KEYS_BY_SECRET_TYPE = new Map([
  ['kubernetes.io/tls', ['tls.crt', 'tls.key']],
  ['kubernetes.io/ssh-auth', ['ssh-privatekey']],
  ['kubernetes.io/dockerconfigjson', ['.dockerconfigjson']],
  ['kubernetes.io/dockercfg', ['.dockercfg']],
]);

const base64: Reader<string> = (value, path) => {
  const given = anyText(value, path).replace(/[\r\n]/g, '');
  if (given.length % 4 === 0 && /^[A-Za-z\d+/]*={0,2}$/.test(given)) return given;
  return refuse(path, "must be base64; plain text goes in a Secret's stringData or a ConfigMap's data");
};
const plain = optional(mapping(dataKey, defaulted(anyText, '')));
const encoded = optional(mapping(dataKey, defaulted(base64, '')));
const common = { apiVersion: oneOf('v1'), metadata, immutable: optional(flag), status: dropped };

const configMap = object({ ...common, kind: oneOf('ConfigMap'), data: plain, binaryData: encoded });
const secret = object({
  ...common,
  kind: oneOf('Secret'),
  type: defaulted(text, 'Opaque'),
  data: encoded,
  stringData: plain,
});

export type ConfigMap = ReturnType<typeof configMap>;
export type Secret = Omit<ReturnType<typeof secret>, 'stringData'>;
export type DataObject = ConfigMap | Secret;

export function contentsOf(source: DataObject): Map<string, Buffer> {
  const decode = (values: Record<string, string> | undefined, encoding: BufferEncoding): [string, Buffer][] =>
    Object.entries(values ?? {}).map(([key, value]) => [key, Buffer.from(value, encoding)]);
  if (source.kind === 'Secret') return new Map(decode(source.data, 'base64'));
  return new Map([...decode(source.data, 'utf8'), ...decode(source.binaryData, 'base64')]);
}

function checkWhole<T extends DataObject>(next: T, stored: T | undefined): T {
  const contents = contentsOf(next);
  if ([...contents.values()].reduce((sum, { length }) => sum + length, 0) > MOST_BYTES)
    refuse('data', 'holds more than 1 MiB');
  if (stored?.immutable && !(next.immutable && isDeepStrictEqual(contents, contentsOf(stored))))
    refuse(
      next.immutable ? 'data' : 'immutable',
      `cannot change: the ${next.kind} is immutable; delete it first`,
    );
  return next;
}

/** `stored` is the object that this one would replace. */
export function checkConfigMap(value: unknown, stored?: ConfigMap): ConfigMap {
  const read = configMap(value, '');
  distinct(
    [read.data, read.binaryData].flatMap((part) => Object.keys(part ?? {})),
    'data with binaryData',
    'key',
  );
  return checkWhole(read, stored);
}

/** Folds `stringData` into `data`. `stored` is the object that this one would replace. */
export function checkSecret(value: unknown, stored?: Secret): Secret {
  const { stringData = {}, ...read } = secret(value, '');
  const folded = Object.entries(stringData).map(([key, item]) => [key, Buffer.from(item).toString('base64')]);
  const data: Record<string, string> = { ...read.data, ...Object.fromEntries(folded) };
  if (read.type === 'kubernetes.io/service-account-token') refuse('type', `${read.type} is not supported`);
  if (stored && stored.type !== read.type) refuse('type', 'cannot change; delete the Secret first');
  for (const key of KEYS_BY_SECRET_TYPE.get(read.type) ?? [])
    if (!(key in data)) refuse('data', `needs the key ${key} in a Secret of type ${read.type}`);
  return checkWhole({ ...read, data }, stored);
}
