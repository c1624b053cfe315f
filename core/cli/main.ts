#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { resolvePaths } from '../base/paths.ts';

const { values, positionals } = parseArgs({
  options: { prefix: { type: 'string' } },
  allowPositionals: true,
});
if (positionals[0] !== 'daemon') throw new Error('usage: davit [--prefix DIR] daemon');
await (await import('../daemon/main.ts')).runDaemon(resolvePaths(values.prefix));
