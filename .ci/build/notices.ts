import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const PACKAGE_FOLDER = /^.*node_modules\/(@[^/]+\/)?[^/]+/;

function noticeOf(folder: string): string {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const texts = readdirSync(folder)
    .filter((file) => /^(licen[cs]e|notice|copying)/i.test(file))
    .map((file) => readFileSync(join(folder, file), 'utf8').trim());
  if (texts.length === 0) throw new Error(`${name} has no licence file, so it cannot be bundled`);
  return [`==== ${name} ${version} (${license})`, ...texts].join('\n\n');
}

/** Writes the licence of every package that one of `sources` belongs to. */
export function writeNotices(sources: string[], path: string): void {
  const folders = new Set(sources.flatMap((source) => PACKAGE_FOLDER.exec(source)?.[0] ?? []));
  writeFileSync(path, `${[...folders].sort().map(noticeOf).join('\n\n')}\n`);
}
