// Builds dist/: the command, the SDK, worker threads and each bundled plugin.
// `--types` also writes the SDK's declarations.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { type BuildOptions, build } from 'esbuild';

const common: BuildOptions = {
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  format: 'esm',
  splitting: true,
  packages: 'external',
  chunkNames: 'chunks/[name]-[hash]',
  logLevel: 'warning',
};

function existing(entries: Record<string, string>): Record<string, string> {
  return Object.fromEntries(Object.entries(entries).filter(([, source]) => existsSync(source)));
}

async function buildCore(): Promise<void> {
  const workers = readdirSync('core', { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.worker.ts'))
    .map((file) => [`workers/${basename(file, '.worker.ts')}`, join('core', file)]);
  const entryPoints = existing({ davit: 'core/cli/main.ts', ...Object.fromEntries(workers) });
  await build({ ...common, entryPoints, outdir: 'dist' });
  if (entryPoints.davit) chmodSync('dist/davit.js', 0o755);
}

async function buildSdk(): Promise<void> {
  const entryPoints = existing({ sdk: 'core/sdk/index.ts', testing: 'core/sdk/testing/index.ts' });
  await build({ ...common, entryPoints, outdir: 'dist' });
}

async function buildPlugin(name: string): Promise<void> {
  const outdir = join('dist/plugins', name);
  await build({ ...common, entryPoints: [join('plugins', name, 'main.ts')], outdir });
  chmodSync(join(outdir, 'main.js'), 0o755);
  copyFileSync(join('plugins', name, 'manifest.toml'), join(outdir, 'manifest.toml'));
}

function writeSdkTypes(): void {
  execFileSync('node_modules/.bin/tsc', ['--project', '.ci/tsconfig.sdk.json'], { stdio: 'inherit' });
}

// The host refuses plugins that others can write, whatever the builder's umask was.
process.umask(0o022);
rmSync('dist', { recursive: true, force: true });
await import('../proto/generate.ts');
const plugins = existsSync('plugins') ? readdirSync('plugins') : [];
await Promise.all([buildCore(), buildSdk(), ...plugins.map(buildPlugin)]);
if (process.argv.includes('--types')) writeSdkTypes();
