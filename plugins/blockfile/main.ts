import { DavitError, defineCommand, definePlugin, runPlugin } from 'davit/sdk';
import { type Config, rootOf, schema } from './config.ts';

void runPlugin(
  definePlugin<Config>({
    name: 'blockfile',
    config: { schema },
    snapshotters: {
      blockfile: async ({ config }) => (await import('./open.ts')).openBlockfile(config),
    },
    commands: {
      'blockfile path': defineCommand({
        summary: "Print the path of a snapshot's raw image",
        operands: ['KEY'],
        async run({ operands: [key = ''], namespace, config, print }): Promise<void> {
          const { Catalog } = await import('./catalog.ts');
          const root = rootOf(await config());
          if (!Catalog.exists(root)) throw new DavitError('NotFound', `there are no snapshots in ${root}`);
          const catalog = new Catalog(root, { readOnly: true });
          await print(catalog.pathOf(catalog.getAbbreviated(namespace, key)));
        },
      }),
    },
  }),
);
