import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { checkout } from './tools.ts';

export const SHELF_MANIFEST = `start = "on-demand"
[provides]
commands = ["shelf"]
kinds = [{ name = "Book", aliases = ["bk", "all"] }, "Library"]
`;

/** The text of shelf-plugin.ts as an executable on the built SDK. */
export function shelfExecutable(): string {
  const sdk = join(checkout, 'dist/sdk/index.js');
  const { outputFiles } = buildSync({
    entryPoints: [join(checkout, 'test/support/shelf-plugin.ts')],
    format: 'esm',
    write: false,
  });
  return `#!/usr/bin/env node\n${outputFiles[0]?.text.replace('"davit/sdk"', JSON.stringify(sdk))}`;
}
