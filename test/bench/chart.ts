// A bar for each figure that has a target: its ratio, with the target marked.
import { type Figure, isMet, ratioOf } from './figures.ts';

const WIDTH = 960;
const LEFT = 480;
const PLOT = 370;
const TOP = 62;
const LINE = 24;
/** A longer bar is cut here; its label still gives the ratio. */
const MOST = 2;
const COLORS = { met: '#2b6cb0', missed: '#dd6b20' };

const x = (ratio: number) => Math.round(LEFT + (Math.min(Math.max(ratio, 0), MOST) / MOST) * PLOT);

function label(left: number, top: number, text: string, anchor = 'start'): string {
  const escaped = text.replaceAll('`', '').replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${left}" y="${top}" text-anchor="${anchor}">${escaped}</text>`;
}

function box(left: number, top: number, width: number, height: number, fill: string): string {
  return `<rect x="${left}" y="${top}" width="${width}" height="${height}" fill="${fill}"/>`;
}

function bar(figure: Figure, index: number): string[] {
  const top = TOP + index * LINE;
  const ratio = ratioOf(figure) ?? 0;
  const result = isMet(figure) ? 'met' : 'missed';
  return [
    label(LEFT - 10, top + 16, figure.work, 'end'),
    box(LEFT, top + 5, x(ratio) - LEFT, LINE - 10, COLORS[result]),
    box(x(figure.target ?? 0) - 1, top + 2, 3, LINE - 4, '#111'),
    label(LEFT + PLOT + 14, top + 16, `${ratio.toFixed(2)} ${result}`),
  ];
}

export function chart(figures: Figure[]): string {
  const judged = figures.filter((figure) => isMet(figure) !== undefined);
  const bottom = TOP + judged.length * LINE;
  const grid = [0, 0.5, 1, 1.5, 2].flatMap((ratio) => [
    box(x(ratio), TOP - 4, 1, bottom - TOP + 4, ratio === 1 ? '#888' : '#ddd'),
    label(x(ratio), TOP - 10, String(ratio), 'middle'),
  ]);
  const title =
    "davit's cost as a ratio to what it is measured beside. Shorter is better; the black mark is the target.";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${bottom + 14}" font-family="sans-serif" font-size="13">`,
    '<title>Ratios against targets</title>',
    box(0, 0, WIDTH, bottom + 14, '#fff'),
    label(WIDTH / 2, 24, title, 'middle'),
    ...grid,
    ...judged.flatMap(bar),
    '</svg>\n',
  ].join('\n');
}
