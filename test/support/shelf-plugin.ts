// A plugin that provides a little of everything, and keeps its objects in one file.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import {
  DavitError,
  defineCommand,
  definePlugin,
  type KindDefinition,
  type KindObject,
  prefixed,
  queryPlugin,
  runPlugin,
} from 'davit/sdk';

type Config = { greeting?: string };
type Stored = KindObject & { spec?: { title?: string; pages?: number } };

const file = prefixed('/var/lib/davit/plugins/shelf/objects.json');
const stored = new Map<string, Stored>(existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : []);
const keyOf = ({ kind, metadata }: Stored) => `${kind}/${metadata.namespace}/${metadata.name}`;

function save() {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, JSON.stringify([...stored]));
}

function storing(kind: string): KindDefinition<Config, Stored> {
  return {
    apply({ object }) {
      if (object.spec?.pages === 0) throw new DavitError('InvalidArgument', 'spec.pages must be above 0');
      const before = stored.get(keyOf(object));
      stored.set(keyOf(object), object);
      save();
      if (!before) return 'created';
      return JSON.stringify(before) === JSON.stringify(object) ? 'unchanged' : 'configured';
    },
    list: () => [...stored.values()].filter((object) => object.kind === kind),
    delete({ object }) {
      stored.delete(keyOf(object));
      save();
    },
  };
}

const books: KindDefinition<Config, Stored> = {
  ...storing('Book'),
  keepStarted: true,
  columns: { TITLE: ({ spec }) => spec?.title ?? '' },
  wideColumns: { PAGES: ({ spec }) => spec?.pages ?? '' },
  describe: ({ object }) => `Name: ${object.metadata.name}\nTitle: ${object.spec?.title}\n`,
};

await runPlugin(
  definePlugin<Config>({
    name: 'shelf',
    kinds: { Book: books, Library: { ...storing('Library'), namespaced: false } },
    queries: {
      whoami: ({ input }) => ({ name: process.env.NRI_PLUGIN_NAME, input }),
      relay: ({ input, signal }) => queryPlugin(String(input), 'whoami', { input: 2n ** 64n - 1n, signal }),
      crash: () => process.exit(1),
    },
    commands: {
      'shelf greet': defineCommand({
        summary: 'Greet people',
        operands: ['NAME...'],
        options: { code: { value: 'N', help: 'the exit code' } },
        listing: true,
        async run({ operands, flags, namespace, config, table }) {
          const { greeting = 'hello' } = await config();
          const rows = operands.map((name) => ({ name, greeting, namespace }));
          await table(rows, { NAME: (row) => row.name, GREETING: (row) => row.greeting });
          return Number(flags.code ?? 0);
        },
      }),
      'shelf ask': {
        summary: 'Query a plugin',
        operands: ['PLUGIN', 'QUERY', '[INPUT]'],
        async run({ operands: [plugin = '', query = '', input], print }) {
          const answer = await queryPlugin<{ name: string; input: unknown }>(plugin, query, { input });
          await print(`${answer.name} ${answer.input}`);
        },
      },
    },
  }),
);
