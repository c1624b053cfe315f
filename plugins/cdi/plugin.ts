import { definePlugin, type Plugin, prefixed } from 'davit/sdk';
import { SpecFolders } from './folders.ts';
import { inject } from './inject.ts';
import { requestedNames } from './names.ts';
import { Registry } from './registry.ts';

const SPEC_FOLDERS = ['/etc/cdi', '/var/run/cdi'];

/** Later folders win. */
export function cdiPlugin(paths: string[] = SPEC_FOLDERS.map(prefixed)): Plugin {
  const folders = new SpecFolders(paths);
  return definePlugin({
    name: 'cdi',
    index: '90',
    async createContainer({ pod, container, adjust }): Promise<void> {
      const names = requestedNames(pod, container);
      if (names.length === 0) return;
      const registry = new Registry(await folders.read());
      for (const edits of registry.resolve(names)) inject(edits, container, adjust);
      for (const name of names) adjust.markCdiDeviceResolved(name);
    },
  });
}
