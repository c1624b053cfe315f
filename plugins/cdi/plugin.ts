import { definePlugin, type Plugin, prefixed } from 'davit/sdk';
import { SpecCache } from './cache.ts';
import { commands } from './commands.ts';
import { type Config, configSchema } from './config.ts';
import { inject } from './inject.ts';
import { inventory, linksOf } from './inventory.ts';
import { requestedNames } from './names.ts';

const SPEC_FOLDERS = ['/etc/cdi', '/var/run/cdi'];

export function cdiPlugin(defaultFolders: string[] = SPEC_FOLDERS.map(prefixed)): Plugin<Config> {
  let cache = new SpecCache(defaultFolders);
  return definePlugin<Config>({
    name: 'cdi',
    index: '90',
    config: { schema: configSchema(defaultFolders) },
    commands,
    queries: {
      devices: async ({ input }) => inventory(await cache.current(), input),
      links: async ({ input }) => linksOf(await cache.current(), input),
    },
    configure({ config }): void {
      cache = new SpecCache(config.spec_dirs);
    },
    shutdown: () => cache.close(),
    async createContainer({ pod, container, adjust }): Promise<void> {
      const names = requestedNames(pod, container);
      if (names.length === 0) return;
      for (const edits of await cache.resolve(names)) inject(edits, container, adjust);
      for (const name of names) adjust.markCdiDeviceResolved(name);
    },
  });
}
