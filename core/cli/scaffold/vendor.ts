// A plugin's project carries its own copy of the SDK. No registry has davit, and what a registry
// serves under that name is someone else's; a link to this installation would not survive a move.
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import manifest from '../../../package.json' with { type: 'json' };
import { DavitError } from '../../base/errors.ts';
import { distPath } from '../../base/package.ts';

const ENTRIES = ['sdk/index.js', 'sdk/testing.js'];
/** Reads only the bundler's output, which always quotes this way. */
const IMPORT = /\b(?:from |import[ (])"([^"\n]+)"/g;

/** Copies the entries and the chunks that they load. Gives the other things that they import. */
function copyModules(from: string, to: string): string[] {
  const files = new Set(ENTRIES);
  const outside: string[] = [];
  for (const file of files) {
    const text = readFileSync(join(from, file), 'utf8');
    mkdirSync(dirname(join(to, file)), { recursive: true });
    writeFileSync(join(to, file), text);
    for (const [, specifier = ''] of text.matchAll(IMPORT)) {
      if (specifier.startsWith('.')) files.add(join(dirname(file), specifier));
      else outside.push(specifier);
    }
  }
  return outside;
}

/** Writes a package that has `davit/sdk` and `davit/testing`, with their declarations, and nothing else. */
export function vendorSdk(folder: string): void {
  const dist = distPath();
  if (!existsSync(join(dist, 'sdk/types'))) {
    const mend = `run npm run build in ${dirname(dist)}`;
    throw new DavitError('FailedPrecondition', `this davit was built without the SDK's types; ${mend}`);
  }
  const imported = copyModules(dist, join(folder, 'dist'));
  cpSync(join(dist, 'sdk/types'), join(folder, 'dist/sdk/types'), { recursive: true });
  const dependencies = Object.entries(manifest.dependencies).filter(([name]) =>
    imported.some((specifier) => `${specifier}/`.startsWith(`${name}/`)),
  );
  const { name, version, license, type, exports } = manifest;
  const own = { name, version, license, type, exports, dependencies: Object.fromEntries(dependencies) };
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify(own, null, 2)}\n`);
  cpSync(join(dist, '../LICENSE'), join(folder, 'LICENSE'));
}
