// Reads the objects of `-f`. Every file is read and checked before anything is sent.

import { createReadStream, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parseYamlDocuments } from '../../base/documents.ts';
import { DavitError, errnoOf, wrap } from '../../base/errors.ts';
import { isObject, stringifyJson } from '../../base/json.ts';
import { decodeText } from '../../base/text.ts';
import type { Options } from '../../terminal/command.ts';
import { DEFAULT_NAMESPACE, type Objects, resolveKind, type Selector } from './kinds.ts';

const FILE_LIMIT_MIB = 4;
/** Leaves room in a 4 MiB message for what the plugin adds. */
const OBJECT_LIMIT_MIB = 2;
const MIB = 1024 * 1024;
const REASONS: Record<string, string> = { ENOENT: 'no such file or folder', EACCES: 'permission denied' };

export const FILE_OPTIONS = {
  filename: { short: 'f', value: 'FILE', repeat: true, help: 'YAML or JSON, a folder of it, or - for stdin' },
} as const satisfies Options;

export interface FileObject extends Selector {
  /** Where it was written, for errors. */
  source: string;
  namespace: string;
  json: string;
}

const badFile = (message: string): DavitError => new DavitError('InvalidArgument', message);

function filesAt(path: string): string[] {
  if (path === '-' || !statSync(path).isDirectory()) return [path];
  const files = readdirSync(path)
    .filter((name) => /^[^.].*\.(ya?ml|json)$/is.test(name))
    .sort()
    .map((name) => join(path, name))
    .filter((file) => statSync(file).isFile());
  if (files.length === 0) throw badFile(`${path}: holds no .yaml, .yml or .json file`);
  return files;
}

/** As a stream, so that a pipe works as a file does. */
async function readText(path: string, source: string): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
    size += chunk.length;
    if (size > FILE_LIMIT_MIB * MIB)
      throw badFile(`${source}: over the limit of ${FILE_LIMIT_MIB} MiB; split it`);
    chunks.push(chunk);
  }
  return decodeText(Buffer.concat(chunks), source);
}

/** The path of a value that JSON would change or drop. */
function lossyField(value: unknown, path: string): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : path;
  if (typeof value !== 'object' || value === null) return undefined;
  for (const [key, item] of Object.entries(value)) {
    const found = lossyField(item, path ? `${path}.${key}` : key);
    if (found) return found;
  }
  return undefined;
}

function objectsIn(value: unknown, source: string, objects: Objects): FileObject[] {
  const invalid = (problem: string): Error => badFile(`${source}: ${problem}`);
  if (!isObject(value)) throw invalid('not an object with a kind and a metadata.name');
  const { kind, items, metadata } = value;
  if (typeof kind !== 'string' || !kind) throw invalid('kind is required, as text');
  if (kind.endsWith('List') && !objects.kinds.some(({ name }) => name === kind)) {
    if (!Array.isArray(items)) throw invalid('items must be a list');
    return items.flatMap((item, index) => objectsIn(item, `${source}, items[${index}]`, objects));
  }
  const { name, namespace: written } = isObject(metadata) ? metadata : ({} as Record<string, unknown>);
  if (typeof name !== 'string' || !name) throw invalid('metadata.name is required, as text');
  const own = written ?? '';
  if (typeof own !== 'string') throw invalid('metadata.namespace must be text; put it in quotes');
  const namespace = own || objects.namespace || DEFAULT_NAMESPACE;
  if (namespace !== (objects.namespace ?? namespace)) {
    throw invalid(`metadata.namespace is ${namespace}, but -n says ${objects.namespace}`);
  }
  const lossy = lossyField(value, '');
  if (lossy) throw invalid(`${lossy} is not a finite number; put it in quotes`);
  const json = stringifyJson(value);
  if (Buffer.byteLength(json) > OBJECT_LIMIT_MIB * MIB)
    throw invalid(`the object is over the limit of ${OBJECT_LIMIT_MIB} MiB`);
  try {
    return [{ source, kind: resolveKind(objects.kinds, kind), name, namespace, json }];
  } catch (error) {
    throw wrap(source, error);
  }
}

export async function readObjects(paths: string[], objects: Objects): Promise<FileObject[]> {
  const found: FileObject[][] = [];
  try {
    for (const path of paths.flatMap(filesAt)) {
      const file = path === '-' ? 'stdin' : path;
      const documents = await parseYamlDocuments(await readText(path, file), file, { octal: true });
      for (const [index, value] of documents.entries()) {
        found.push(objectsIn(value, documents.length > 1 ? `${file}, document ${index + 1}` : file, objects));
      }
    }
  } catch (error) {
    const reason = REASONS[errnoOf(error) ?? ''];
    throw reason ? badFile(`${(error as NodeJS.ErrnoException).path}: ${reason}`) : error;
  }
  const all = found.flat();
  if (all.length === 0) throw badFile(`no objects in ${paths.join(', ')}`);
  return all;
}
