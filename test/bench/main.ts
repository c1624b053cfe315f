// Runs each row on a machine of its own, and prints the table. See docs/performance.md.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { parseArgs } from 'node:util';
import { checkout } from '../support/tools.ts';
import { type Figure, table } from './figures.ts';
import { writePage } from './page.ts';

const ROW_TIMEOUT = 6 * 60_000;
/** The table's order. Other rows follow these, and LAST follows them. */
const FIRST = ['pod', 'parallel', 'plugins', 'pull', 'run', 'node', 'blockfile', 'allocator'];
const LAST = ['crun', 'first-use'];

const files = readdirSync(join(checkout, 'test/bench/rows')).filter((file) => file.endsWith('.ts'));
const present = files.map((file) => basename(file, '.ts'));
const others = present.filter((name) => !FIRST.includes(name) && !LAST.includes(name));
const rows = [...FIRST, ...others, ...LAST].filter((name) => present.includes(name));

function refuse(reason: string): never {
  console.error(`bench: ${reason}`);
  console.error('usage: npm run bench -- [--quick] [--only davit|containerd] [--write] [ROW…]');
  console.error(`rows: ${rows.join(' ')}`);
  process.exit(2);
}

function readArguments() {
  const options = {
    quick: { type: 'boolean' },
    only: { type: 'string' },
    write: { type: 'boolean' },
  } as const;
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse((error as Error).message);
  }
}

const { values, positionals } = readArguments();
const { quick = false, only } = values;
for (const name of positionals) if (!rows.includes(name)) refuse(`there is no row ${name}`);
if (only && only !== 'davit' && only !== 'containerd')
  refuse(`--only takes davit or containerd, not ${only}`);

if (values.write && (quick || only || positionals.length)) refuse('--write takes a whole, full run');

/** A row that fails keeps the figures that it had reported. */
async function measure(name: string): Promise<{ figures: Figure[]; failed: boolean }> {
  const { machine } = await import(`./rows/${name}.ts`);
  const folder = mkdtempSync(join(tmpdir(), 'bench'));
  const output = join(folder, 'figures');
  writeFileSync(output, '');
  const command = [process.execPath, '--import', 'tsx', 'test/bench/row.ts', name];
  const { status } = spawnSync(
    'test/support/machine',
    [...command, JSON.stringify({ quick, only, output })],
    {
      cwd: checkout,
      env: { ...process.env, ...machine },
      stdio: ['ignore', 2, 2],
      timeout: ROW_TIMEOUT,
    },
  );
  const lines = readFileSync(output, 'utf8').split('\n').filter(Boolean);
  rmSync(folder, { recursive: true });
  return { figures: lines.map((line) => JSON.parse(line)), failed: status !== 0 };
}

const figures: Figure[] = [];
const failures: string[] = [];
for (const name of positionals.length ? positionals : rows) {
  const start = Date.now();
  const result = await measure(name).catch((error) => {
    console.error(error);
    return { figures: [], failed: true };
  });
  figures.push(...result.figures);
  if (result.failed) failures.push(name);
  const seconds = Math.round((Date.now() - start) / 1000);
  console.error(`bench: ${name} ${result.failed ? 'FAILED after' : 'took'} ${seconds} s`);
}

const failed = failures.length ? `\n\nThese rows failed: ${failures.join(', ')}.` : '';
const text = `${table(figures)}${failed}`;
console.log(text);
if (values.write) writePage(text, figures);
process.exitCode = failures.length ? 1 : 0;
