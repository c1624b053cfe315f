// Runs the files of dist/bundles from the bytecode that the build stored, which spares parsing them.
import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { Script } from 'node:vm';

/** Starts the name by which one bundle requires another. */
export const BUNDLE_SCHEME = 'bundle:';

/** Bytecode suits only the Node that made it. Any other compiles the source. */
export function bytecodePath(bundle: string): string {
  return `${bundle}.${process.version}-${process.arch}.bytecode`;
}

export function compileBundle(filename: string, cachedData?: Buffer): Script {
  const source = readFileSync(filename, 'utf8');
  return new Script(`(function (module, exports, require, bundleUrl) {${source}\n})`, {
    filename,
    cachedData,
  });
}

function readBytecode(bundle: string): Buffer | undefined {
  try {
    return readFileSync(bytecodePath(bundle));
  } catch {
    return undefined;
  }
}

/** Runs the bundle `name` of `folder`, and each that it requires once. */
export function runBundle(folder: string, name: string, requirePackage: (id: string) => unknown): void {
  const modules = new Map<string, { exports: unknown }>();
  function require(id: string): unknown {
    if (!id.startsWith(BUNDLE_SCHEME)) return process.getBuiltinModule(id) ?? requirePackage(id);
    let module = modules.get(id);
    if (!module) {
      const path = `${folder}/${id.slice(BUNDLE_SCHEME.length)}.cjs`;
      const run = compileBundle(path, readBytecode(path)).runInThisContext();
      module = { exports: {} };
      run(module, module.exports, require, pathToFileURL(path).href);
      modules.set(id, module);
    }
    return module.exports;
  }
  require(BUNDLE_SCHEME + name);
}
