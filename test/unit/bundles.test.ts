// The build's bytecode is used, and nothing depends on it.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { bytecodePath, compileBundle } from '../../core/base/bundles.ts';
import { checkout, scratch } from '../support/tools.ts';

test('this Node accepts the stored bytecode', () => {
  const bundle = join(checkout, 'dist/bundles/daemon.cjs');
  assert.equal(compileBundle(bundle, readFileSync(bytecodePath(bundle))).cachedDataRejected, false);
});

test('the command works with its bytecode cut short, or missing', () => {
  const copy = scratch();
  for (const file of ['davit.js', 'package.json', 'bundles/cli.cjs', bytecodePath('bundles/cli.cjs')])
    cpSync(join(checkout, 'dist', file), join(copy, file));
  cpSync(join(checkout, 'dist/bundles/libraries'), join(copy, 'bundles/libraries'), { recursive: true });
  const bytecode = bytecodePath(join(copy, 'bundles/cli.cjs'));
  for (const damage of [() => truncateSync(bytecode, 5000), () => rmSync(bytecode)]) {
    damage();
    const help = execFileSync(process.execPath, [join(copy, 'davit.js'), 'run', '--help']);
    assert.match(String(help), /--dry-run/);
  }
});

test('bundled libraries come with their licences', () => {
  const notices = readFileSync(join(checkout, 'dist/bundles/libraries/LICENSES.txt'), 'utf8');
  for (const name of ['ajv', 'pino', 'sonic-boom', 'yaml'])
    assert.ok(notices.includes(`==== ${name} `), name);
});
