// `davit dra …`, for drivers. The running plugin does the checking.
import {
  DavitError,
  defineCommand,
  type Plugin,
  parseYamlDocuments,
  queryPlugin,
  readTextFile,
} from 'davit/sdk';
import { fieldsOf } from './convert.ts';

const driver = { value: 'NAME', help: 'the driver that is writing' };
const filename = { value: 'FILE', short: 'f', help: 'a YAML or JSON file' };

function required(flag: string, value: string | undefined): string {
  if (value) return value;
  throw new DavitError('InvalidArgument', `--${flag} is required`);
}

function textOf(path: string): string {
  try {
    return readTextFile(path);
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ENOENT') throw cause;
    const problem = path === '-' ? 'this command does not read stdin; name a file' : 'no such file';
    throw new DavitError('InvalidArgument', `${path}: ${problem}`, { cause });
  }
}

async function objectsIn(path: string): Promise<unknown[]> {
  const documents = await parseYamlDocuments(textOf(path), path);
  const objects = documents.flatMap((document) => fieldsOf(document).items ?? document ?? []);
  if (objects.length > 0) return objects;
  throw new DavitError('InvalidArgument', `${path}: has no objects`);
}

function sendingFile(query: string, summary: string): ReturnType<typeof defineCommand> {
  return defineCommand({
    summary,
    options: { driver, filename },
    async run({ flags, print }): Promise<void> {
      const name = required('driver', flags.driver);
      const path = required('filename', flags.filename);
      const input = { driver: name, objects: await objectsIn(path) };
      const lines = await queryPlugin<string[]>('dra', query, { input }).catch((cause: DavitError) => {
        throw new DavitError(cause.code, `${path}: ${cause.message}`, { cause });
      });
      await print(...lines);
    },
  });
}

export const commands: Plugin['commands'] = {
  'dra publish': sendingFile('publish', "Create or update a driver's ResourceSlices, all at once"),
  'dra unpublish': defineCommand({
    summary: "Delete a driver's ResourceSlices",
    operands: ['SLICE...'],
    options: { driver },
    async run({ flags, operands, print }): Promise<void> {
      const input = { driver: required('driver', flags.driver), names: operands };
      await print(...(await queryPlugin<string[]>('dra', 'unpublish', { input })));
    },
  }),
  'dra status': sendingFile('status', "Replace a driver's entries in claims' status.devices"),
};
