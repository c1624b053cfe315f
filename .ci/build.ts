// Builds dist/: the command, the daemon, worker threads, each bundled plugin and the SDK.
// `--types` also writes the SDK's declarations.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'esbuild';
import { buildBundles, buildLauncher, TARGET } from './build/bundles.ts';

interface Program {
  name: string;
  source: string;
  launcher?: string;
}

function listPrograms(plugins: string[]): Program[] {
  const workers = readdirSync('core', { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.worker.ts'))
    .map((file) => ({ name: `workers/${basename(file, '.worker.ts')}`, source: `./core/${file}` }));
  return [
    { name: 'cli', source: './core/cli/main.ts', launcher: 'dist/davit.js' },
    { name: 'daemon', source: './core/daemon/main.ts' },
    ...workers.map((worker) => ({ ...worker, launcher: `dist/${worker.name}.js` })),
    ...plugins.map((plugin) => ({
      name: `plugins/${plugin}`,
      source: `./plugins/${plugin}/main.ts`,
      launcher: `dist/plugins/${plugin}/main.js`,
    })),
  ];
}

/** Plain modules with nothing of others' inside, since plugin authors bundle them in turn. */
async function buildSdk(): Promise<void> {
  await build({
    ...TARGET,
    entryPoints: { index: 'core/sdk/index.ts', testing: 'core/sdk/testing/index.ts' },
    outdir: 'dist/sdk',
    format: 'esm',
    splitting: true,
    packages: 'external',
    chunkNames: 'chunks/[name]-[hash]',
  });
}

function writeSdkTypes(): void {
  execFileSync('node_modules/.bin/tsc', ['--project', '.ci/tsconfig.sdk.json'], { stdio: 'inherit' });
}

// The host refuses plugins that others can write, whatever the builder's umask was.
process.umask(0o022);
rmSync('dist', { recursive: true, force: true });
await import('../proto/generate.ts');
const plugins = existsSync('plugins') ? readdirSync('plugins') : [];
const programs = listPrograms(plugins);
await Promise.all([
  buildSdk(),
  buildBundles(Object.fromEntries(programs.map(({ name, source }) => [name, source]))),
  ...programs.map(({ name, launcher }) => launcher && buildLauncher(launcher, name)),
]);
// Node starts a CommonJS file about a fifth sooner than a module.
writeFileSync('dist/package.json', '{ "type": "commonjs" }\n');
writeFileSync('dist/sdk/package.json', '{ "type": "module" }\n');
for (const plugin of plugins) {
  copyFileSync(join('plugins', plugin, 'manifest.toml'), join('dist/plugins', plugin, 'manifest.toml'));
}
if (process.argv.includes('--types')) writeSdkTypes();
