// Reads indexes, manifests and configs. They come from strangers, so each field in use is checked.

import { parseJsonDocument } from '../base/documents.ts';
import { DavitError } from '../base/errors.ts';
import { isObject } from '../base/json.ts';
import { isDigest } from '../content/digest.ts';
import {
  CONFIG_TYPES,
  type Descriptor,
  type ImageConfig,
  INDEX_TYPES,
  type Index,
  MANIFEST_TYPES,
  type Manifest,
  OCI_INDEX,
  OCI_MANIFEST,
} from './oci.ts';

type Fields = Record<string, unknown>;

const isText = (value: unknown): value is string => typeof value === 'string';
const isTextList = (value: unknown): boolean => Array.isArray(value) && value.every(isText);

/** Well formed, in an algorithm that is not ours. */
const FOREIGN_DIGEST = /^(?!sha(?:256|384|512):)[a-z0-9]+(?:[+._-][a-z0-9]+)*:[\w=-]+$/;

const CONFIG_FIELDS: Record<string, [check: (value: unknown) => boolean, wanted: string]> = {
  User: [isText, 'a string'],
  WorkingDir: [isText, 'a string'],
  StopSignal: [isText, 'a string'],
  Env: [isTextList, 'a list of strings'],
  Entrypoint: [isTextList, 'a list of strings'],
  Cmd: [isTextList, 'a list of strings'],
  Volumes: [isObject, 'an object'],
  Labels: [(value) => isObject(value) && Object.values(value).every(isText), 'an object of strings'],
};

export function malformed(source: string, fault: string): DavitError {
  return new DavitError('InvalidArgument', `${source}: ${fault}; build and push the image again`);
}

/** Go writes null for what is absent. */
function withoutNulls(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== null));
}

export function parseFields(bytes: Buffer, source: string): Fields {
  const value = parseJsonDocument(bytes.toString(), source);
  if (!isObject(value)) throw malformed(source, 'not a JSON object');
  return withoutNulls(value);
}

function descriptor(value: unknown, field: string, source: string): Descriptor {
  if (!isObject(value)) throw malformed(source, `${field} must be an object`);
  if (!isText(value.mediaType)) throw malformed(source, `${field}.mediaType must be a string`);
  if (!isDigest(value.digest)) throw malformed(source, `${field}.digest must be a SHA-2 digest`);
  if (!Number.isSafeInteger(value.size) || (value.size as number) < 0) {
    throw malformed(source, `${field}.size must be a number of bytes`);
  }
  const platform = value.platform ?? {};
  if (
    !isObject(platform) ||
    !['os', 'architecture', 'variant'].every((name) => isText(platform[name] ?? ''))
  ) {
    throw malformed(source, `${field}.platform must give its os, architecture and variant as strings`);
  }
  return withoutNulls(value) as unknown as Descriptor;
}

function descriptors(value: unknown, field: string, source: string): Descriptor[] {
  if (!Array.isArray(value)) throw malformed(source, `${field} must be a list`);
  return value.map((item, index) => descriptor(item, `${field}[${index}]`, source));
}

/** The media type of what a name resolved to. Static file servers send no useful Content-Type. */
export function mediaTypeOf(bytes: Buffer, contentType: string): string {
  const fields = parseFields(bytes, 'the manifest');
  if (fields.schemaVersion === 1) throw malformed('the manifest', "Docker's schema 1 is not supported");
  const declared = [...INDEX_TYPES, ...MANIFEST_TYPES].includes(contentType);
  if (isText(fields.mediaType)) {
    if (declared && INDEX_TYPES.includes(contentType) !== INDEX_TYPES.includes(fields.mediaType))
      throw malformed('the manifest', `it was sent as ${contentType}, which its mediaType contradicts`);
    return fields.mediaType;
  }
  if (declared) return contentType;
  return fields.manifests ? OCI_INDEX : OCI_MANIFEST;
}

export function parseIndex(bytes: Buffer, source: string): Index {
  const fields = parseFields(bytes, source);
  // A document that reads as both kinds would be one digest for two images.
  if (fields.layers || fields.config) throw malformed(source, 'an index cannot have layers or a config');
  const { manifests = [] } = fields;
  // An entry that cannot be verified is of no use, but its neighbours are.
  const isUsable = (entry: Fields | null): boolean =>
    !(isText(entry?.digest) && FOREIGN_DIGEST.test(entry.digest));
  const usable = Array.isArray(manifests) ? manifests.filter(isUsable) : manifests;
  return { manifests: descriptors(usable, 'manifests', source) };
}

/** What an index or a manifest lists, be it an image's or not. */
export function childrenOf({ mediaType, digest }: Descriptor, bytes: Buffer): Descriptor[] {
  if (INDEX_TYPES.includes(mediaType)) return parseIndex(bytes, `index ${digest}`).manifests;
  const source = `manifest ${digest}`;
  const { config, layers = [] } = parseFields(bytes, source);
  return [descriptor(config, 'config', source), ...descriptors(layers, 'layers', source)];
}

export function parseManifest(bytes: Buffer, source: string): Manifest {
  const fields = parseFields(bytes, source);
  if (fields.manifests) throw malformed(source, 'an image manifest cannot list manifests');
  const config = descriptor(fields.config, 'config', source);
  if (!CONFIG_TYPES.includes(config.mediaType)) throw notAnImage(config);
  return { config, layers: descriptors(fields.layers ?? [], 'layers', source) };
}

export function notAnImage({ mediaType }: Descriptor): DavitError {
  const type = JSON.stringify(mediaType.slice(0, 100));
  return new DavitError('InvalidArgument', `this is ${type}, not a container image; check the name`);
}

export function parseConfig(bytes: Buffer, source: string): ImageConfig {
  const fields = parseFields(bytes, source);
  const { rootfs, config: settings = {} } = fields;
  if (!isObject(rootfs)) throw malformed(source, 'rootfs must be an object');
  if (rootfs.type !== 'layers') throw malformed(source, 'rootfs.type must be "layers"');
  const diffIds = rootfs.diff_ids ?? [];
  if (!Array.isArray(diffIds) || !diffIds.every(isDigest)) {
    throw malformed(source, 'rootfs.diff_ids must be a list of digests');
  }
  for (const name of ['created', 'os', 'architecture', 'variant']) {
    if (!isText(fields[name] ?? '')) throw malformed(source, `${name} must be a string`);
  }
  if (!isObject(settings)) throw malformed(source, 'config must be an object');
  const config = withoutNulls(settings);
  for (const [name, [check, wanted]] of Object.entries(CONFIG_FIELDS)) {
    if (name in config && !check(config[name])) throw malformed(source, `config.${name} must be ${wanted}`);
  }
  return { ...fields, config, rootfs: { type: rootfs.type, diff_ids: diffIds } };
}
