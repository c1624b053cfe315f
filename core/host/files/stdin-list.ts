// The files that list stdin plugins: conf.json and resource.d/*.conf.
import { parseJsonDocument } from '../../base/documents.ts';
import { checkSchema } from '../../base/schema.ts';

export interface StdinEntry {
  type: string;
  version: string;
  conf?: unknown;
}

const schema = {
  type: 'object',
  required: ['plugins'],
  properties: {
    version: { type: 'string', default: '0.1' },
    plugins: {
      type: 'array',
      items: {
        type: 'object',
        required: ['type'],
        properties: {
          type: {
            type: 'string',
            pattern: '^[A-Za-z0-9_+-][A-Za-z0-9_.+-]*$',
            description: 'the name of an executable, with no folder',
          },
        },
      },
    },
  },
};

export async function parseStdinList(text: string, path: string): Promise<StdinEntry[]> {
  const { version, plugins } = await checkSchema<{ version: string; plugins: Omit<StdinEntry, 'version'>[] }>(
    schema,
    parseJsonDocument(text, path),
    path,
  );
  return plugins.map(({ type, conf }) => ({ type, conf, version }));
}
