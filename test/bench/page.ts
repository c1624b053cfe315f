// Puts a run's table and chart in the manual.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, release, totalmem } from 'node:os';
import { join } from 'node:path';
import { checkout } from '../support/tools.ts';
import { RUNC } from './bench.ts';
import { chart } from './chart.ts';
import type { Figure } from './figures.ts';

const BETWEEN_MARKERS = /(?<=<!-- figures -->\n)[\s\S]*(?=<!-- end of figures -->)/;

function setting(): string {
  const pins = readFileSync(join(checkout, 'test/interop/go.mod'), 'utf8');
  const containerd = pins.match(/containerd\/containerd\/v2 v(\S+)/)?.[1];
  const runc = execFileSync(RUNC, ['--version'], { encoding: 'utf8' }).match(/[\d.]+/)?.[0];
  const hardware = `${availableParallelism()} cores (${cpus()[0]?.model}) and ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const kernel = release().match(/^\d+\.\d+/)?.[0];
  return `Measured on ${hardware},\nwith Linux ${kernel}, Node ${process.versions.node}, containerd ${containerd} and runc ${runc}.`;
}

export function writePage(table: string, figures: Figure[]): void {
  const page = join(checkout, 'docs/performance.md');
  const text = readFileSync(page, 'utf8');
  if (!BETWEEN_MARKERS.test(text)) throw new Error(`${page} has lost the markers around its figures`);
  const section = `\n${setting()}\n\n![Ratios against targets](performance.svg)\n\n${table}\n\n`;
  writeFileSync(join(checkout, 'docs/performance.svg'), chart(figures));
  writeFileSync(
    page,
    text.replace(BETWEEN_MARKERS, () => section),
  );
}
