// The files of a new plugin. `name` has been checked, so it needs no quoting in any of them.
import { join } from 'node:path';
import manifest from '../../../package.json' with { type: 'json' };
import { type Paths, resolvePaths } from '../../base/paths.ts';

const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;

function shellWord(text: string): string {
  return /^[\w/.-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** The manifest goes first, so that the plugin never runs without it. */
export function installCommands(name: string, { nriConfigDir, nriBinDirs: [bin = ''] }: Paths): string[] {
  return [
    `sudo install -D -m 644 manifest.toml ${shellWord(join(nriConfigDir, `plugins.d/${name}.toml`))}`,
    `sudo install -D -m 755 dist/${name} ${shellWord(join(bin, `50-${name}`))}`,
  ];
}

const plugin = (name: string): string => `import { definePlugin } from 'davit/sdk';

interface Config {
  greeting: string;
}

export const plugin = definePlugin<Config>({
  name: '${name}',
  // For /etc/nri/conf.d/${name}.conf, which is YAML and may be absent.
  config: {
    schema: {
      type: 'object',
      additionalProperties: false,
      properties: { greeting: { type: 'string', default: 'hello' } },
    },
  },
  createContainer({ config, annotation, adjust }) {
    const who = annotation('example.com/${name}');
    if (who !== undefined) adjust.setEnv('GREETING', \`\${config.greeting}, \${who}\`);
  },
});
`;

const MAIN = `#!/usr/bin/env node
import { runPlugin } from 'davit/sdk';
import { plugin } from './plugin.ts';

await runPlugin(plugin);
`;

const tests = (name: string): string => `import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestHost } from 'davit/testing';
import { plugin } from './plugin.ts';

test('greets only the containers that ask', async () => {
  const host = createTestHost();
  await host.load(plugin, { config: { greeting: 'ahoy' } });

  const asking = await host.run({ annotations: { 'example.com/${name}': 'world' } });
  assert.equal(asking.env.GREETING, 'ahoy, world');

  const other = await host.run();
  assert.deepEqual(other.changes, []);
});
`;

const pluginManifest = (
  name: string,
): string => `# Started for the first workload that needs it, and told only of those.
start = "on-demand"
calls = "needed"

# A workload with one of these annotations does not start without the plugin.
[needed_by]
annotations = ["example.com/${name}", "example.com/${name}/*"]
`;

const build = (name: string): string => `// Bundles the plugin into one file that needs only Node.
import { build } from 'esbuild';

await build({
  entryPoints: ['main.ts'],
  outfile: 'dist/${name}',
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  format: 'esm',
  // Bundled CommonJS packages call require, which a module lacks.
  banner: { js: "const require = process.getBuiltinModule('module').createRequire(import.meta.url);" },
});
`;

const readme = (name: string): string => `# ${name}

An NRI plugin. It sets \`GREETING\` in the containers of a pod that has the annotation \`example.com/${name}\`.

\`\`\`sh
npm install
npm test
npm run build
${installCommands(name, resolvePaths('/')).join('\n')}
\`\`\`

\`vendor/davit\` is a copy of the SDK of davit ${manifest.version}. Commit it: the SDK is in no registry, so never run
\`npm install davit\`.
`;

/** By file name. The tools are those that davit itself is built with. */
export function projectFiles(name: string): Record<string, string> {
  const { '@types/node': nodeTypes, esbuild, tsx, typescript } = manifest.devDependencies;
  return {
    'plugin.ts': plugin(name),
    'plugin.test.ts': tests(name),
    'main.ts': MAIN,
    'manifest.toml': pluginManifest(name),
    'build.js': build(name),
    'README.md': readme(name),
    '.gitignore': '/node_modules\n/dist\n',
    'package.json': json({
      name: `nri-${name}`,
      private: true,
      type: 'module',
      engines: manifest.engines,
      scripts: { test: 'tsc && node --import tsx --test *.test.ts', build: 'node build.js' },
      dependencies: { davit: 'file:vendor/davit' },
      devDependencies: { '@types/node': nodeTypes, esbuild, tsx, typescript },
    }),
    'tsconfig.json': json({
      compilerOptions: {
        target: 'es2023',
        lib: ['es2023'],
        module: 'nodenext',
        types: ['node'],
        strict: true,
        noEmit: true,
        allowImportingTsExtensions: true,
        skipLibCheck: true,
      },
      exclude: ['vendor', 'dist'],
    }),
  };
}
