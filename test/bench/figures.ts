// What rows report, and the table of it.

export interface Figure {
  work: string;
  /** `ms`, unless given. */
  unit?: string;
  /** Samples. Their medians are compared. */
  davit?: number[];
  containerd?: number[];
  /** What davit is compared with, where that is not containerd: another program, or itself at a smaller size. */
  beside?: { name: string; samples: number[] };
  /** The same work with no runtime in the way. */
  floor?: number[];
  /** The highest ratio that meets the goal. */
  target?: number;
}

function quantile(samples: number[], share: number): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const place = (sorted.length - 1) * share;
  const [below = Number.NaN, above = below] = sorted.slice(Math.floor(place));
  return below + (above - below) * (place % 1);
}

export function median(samples: number[]): number {
  return quantile(samples, 0.5);
}

export function ratioOf({ davit, containerd, beside }: Figure): number | undefined {
  const other = beside?.samples ?? containerd;
  return davit && other && median(davit) / median(other);
}

/** Undefined without a target, or without both sides. */
export function isMet(figure: Figure): boolean | undefined {
  const { davit, containerd, beside, target } = figure;
  const other = beside?.samples ?? containerd;
  return davit && other && target !== undefined ? median(davit) <= target * median(other) : undefined;
}

function rounded(value: number): string {
  return Math.abs(value) >= 100
    ? Math.round(value).toLocaleString('en')
    : value.toPrecision(Math.abs(value) < 1 ? 2 : 3);
}

function summary(samples: number[] | undefined, unit: string): string {
  if (!samples) return '';
  const tail = samples.length >= 10 ? ` (${rounded(quantile(samples, 0.99))})` : '';
  return `${rounded(median(samples))} ${unit}${tail}`;
}

function cells(figure: Figure): string[] {
  const { work, unit = 'ms', davit, containerd, beside, floor, target } = figure;
  const met = isMet(figure);
  return [
    work,
    summary(davit, unit),
    beside ? `${beside.name}: ${summary(beside.samples, unit)}` : summary(containerd, unit),
    floor ? summary([median(floor)], unit) : '',
    ratioOf(figure)?.toFixed(2) ?? '',
    target?.toFixed(2) ?? '',
    met === undefined ? '' : met ? 'met' : 'missed',
  ];
}

/** Markdown, aligned so that it reads well on a terminal too. */
export function table(figures: Figure[]): string {
  const head = ['Work', 'davit: median (p99)', 'containerd', 'Floor', 'Ratio', 'Target', 'Result'];
  const body = figures.map(cells);
  const widths = head.map((title, column) =>
    Math.max(title.length, ...body.map((row) => row[column]?.length ?? 0)),
  );
  return [head, widths.map((width) => '-'.repeat(width)), ...body]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |`)
    .join('\n');
}
