// A bundle's config.json, as `davit cdi inject` reads it.
import { join } from 'node:path';
import { checkSchema, parseJsonDocument, readTextFile } from 'davit/sdk';
import { isFolder } from './spec-file.ts';

const FILE_LIMIT = 16 * 1024 * 1024;

const text = { type: 'string' };
const id = { type: 'integer', minimum: 0, maximum: 2 ** 32 - 1 };

// Go writes an empty list or section as null.
function list(items: object): object {
  return { type: 'array', nullable: true, items };
}

function section(properties: object, required: string[] = []): object {
  return { type: 'object', properties, required };
}

/** Only the parts that edits reach. The rest passes through. */
const SCHEMA = section(
  {
    ociVersion: text,
    process: section({
      env: list(text),
      rlimits: list(section({})),
      user: section({ uid: id, gid: id, additionalGids: list(id) }),
    }),
    mounts: list(section({ destination: text, options: list(text) }, ['destination'])),
    hooks: { type: 'object', additionalProperties: list(section({ path: text }, ['path'])) },
    linux: section({
      devices: list(section({ path: text }, ['path'])),
      namespaces: list(section({ type: text }, ['type'])),
      resources: section({ devices: list(section({})) }),
      netDevices: section({}),
      intelRdt: section({}),
    }),
  },
  ['ociVersion'],
);

/** `path` is the file, or the bundle that holds it. */
export function readOciConfig(path: string): Promise<object> {
  const file = isFolder(path) ? join(path, 'config.json') : path;
  return checkSchema<object>(SCHEMA, parseJsonDocument(readTextFile(file, FILE_LIMIT), file), file);
}
