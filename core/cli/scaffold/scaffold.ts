import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError, errnoOf, wrap } from '../../base/errors.ts';
import type { Paths } from '../../base/paths.ts';
import { installCommands, projectFiles } from './templates.ts';
import { vendorSdk } from './vendor.ts';

/** Good as a plugin's name, an npm package's and a part of an annotation key. */
const NAME = /^[a-z]([a-z0-9-]{0,48}[a-z0-9])?$/;

/** Makes the folder `name` whole or not at all. Gives the lines that say what to do next. */
export function scaffold(name: string, paths: Paths): string[] {
  if (!NAME.test(name)) {
    const rule = 'use up to 50 lower-case letters, digits and inner dashes, starting with a letter';
    throw new DavitError('InvalidArgument', `${JSON.stringify(name)} cannot name a plugin; ${rule}`);
  }
  try {
    mkdirSync(name);
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw wrap(`cannot make ${name}`, error);
    throw new DavitError('AlreadyExists', `${name} exists here; choose another name or folder`);
  }
  try {
    for (const [file, text] of Object.entries(projectFiles(name))) writeFileSync(join(name, file), text);
    vendorSdk(join(name, 'vendor/davit'));
  } catch (error) {
    rmSync(name, { recursive: true, force: true });
    throw wrap(`cannot make ${name}`, error);
  }
  const indented = (lines: string[]): string[] => lines.map((line) => `  ${line}`);
  return [
    `Made ${name}/; its hooks are in plugin.ts. Test and build it:`,
    ...indented([`cd ${name}`, 'npm install', 'npm test', 'npm run build']),
    'Install it; a running daemon takes it up at once:',
    ...indented(installCommands(name, paths)),
  ];
}
