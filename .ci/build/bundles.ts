// Writes dist/bundles: one file for each program and each library, with its bytecode. See core/base/bundles.ts.
import { chmodSync, writeFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { type BuildOptions, build, type Plugin } from 'esbuild';
import { BUNDLE_SCHEME, bytecodePath, compileBundle } from '../../core/base/bundles.ts';
import { writeNotices } from './notices.ts';

const FOLDER = 'dist/bundles';

/** The libraries that starting waits for. The rest, and those with native code, load from node_modules. */
const LIBRARIES = [
  '@grpc/grpc-js',
  '@marcbachmann/cel-js',
  'ajv',
  'chokidar',
  'execa',
  'pino',
  'protobufjs',
  'protobufjs/light.js',
  'protobufjs/minimal.js',
  'smol-toml',
  'yaml',
];

export const TARGET: BuildOptions = {
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  logLevel: 'warning',
};

const BUNDLE: BuildOptions = {
  ...TARGET,
  format: 'cjs',
  outdir: FOLDER,
  outExtension: { '.js': '.cjs' },
  banner: { js: '"use strict";' },
  define: { 'import.meta.url': 'bundleUrl' },
  // An `import()` becomes a `require` at the same moment, so what is lazy stays so.
  supported: { 'dynamic-import': false },
};

const libraryBundle = (library: string): string => `libraries/${library.replace(/\.js$/, '')}`;

/** Leaves libraries and other programs to their own bundles. */
function linkBundles(programs: Record<string, string>): Plugin {
  const names = new Map(Object.entries(programs).map(([name, source]) => [resolve(source), name]));
  return {
    name: 'link-bundles',
    setup({ onResolve }): void {
      onResolve({ filter: /^[^.]|\/main\.ts$/ }, ({ path, resolveDir, kind }) => {
        const name = LIBRARIES.includes(path) ? libraryBundle(path) : names.get(resolve(resolveDir, path));
        return name && kind !== 'entry-point' ? { path: BUNDLE_SCHEME + name, external: true } : undefined;
      });
    },
  };
}

function writeBytecode(bundle: string): void {
  // Otherwise only the outermost function would be compiled. Bytecode records the flags, hence the way back.
  setFlagsFromString('--no-lazy');
  const script = compileBundle(bundle);
  setFlagsFromString('--lazy');
  writeFileSync(bytecodePath(bundle), script.createCachedData());
}

/** `programs` gives each bundle's source by its name. */
export async function buildBundles(programs: Record<string, string>): Promise<void> {
  const libraries = Object.fromEntries(LIBRARIES.map((library) => [libraryBundle(library), library]));
  const plugins = [linkBundles(programs)];
  const [{ metafile }] = await Promise.all([
    build({ ...BUNDLE, entryPoints: libraries, metafile: true, minifyWhitespace: true }),
    build({ ...BUNDLE, entryPoints: programs, packages: 'external', plugins }),
  ]);
  writeNotices(Object.keys(metafile.inputs), `${FOLDER}/libraries/LICENSES.txt`);
  for (const name of Object.keys({ ...libraries, ...programs })) writeBytecode(`${FOLDER}/${name}.cjs`);
}

/** Writes the small file that Node is given, which runs the bundle `name`. */
export async function buildLauncher(outfile: string, name: string): Promise<void> {
  const folder = JSON.stringify(`/${relative(dirname(outfile), FOLDER)}`);
  const contents = `#!/usr/bin/env node
    import { runBundle } from './core/base/bundles.ts';
    runBundle(require('node:path').join(__dirname, ${folder}), ${JSON.stringify(name)}, module.require.bind(module));`;
  await build({ ...TARGET, format: 'cjs', stdin: { contents, resolveDir: '.' }, outfile });
  chmodSync(outfile, 0o755);
}
