// Usage: row.ts ROW SETTINGS
// Measures one row, inside the machine that main.ts made for it, and appends each figure to a file.
import { appendFileSync } from 'node:fs';
import { Bench } from './bench.ts';

const [name, settings = ''] = process.argv.slice(2);
const { quick, only, output } = JSON.parse(settings);
const { default: measure } = await import(`./rows/${name}.ts`);
await measure(new Bench(quick, only, (figure) => appendFileSync(output, `${JSON.stringify(figure)}\n`)));
// Daemons and pods end with the machine.
process.exit();
