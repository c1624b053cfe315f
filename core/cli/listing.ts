import type { Flags, Options } from './command.ts';
import { alignColumns } from './format.ts';
import { print, printable } from './output.ts';

export const LISTING_OPTIONS = {
  output: { short: 'o', choices: ['table', 'json'], help: 'the format' },
} as const satisfies Options;

/** Headings, each with the cell that an item gets under it. */
export type Columns<Item> = Record<string, (item: Item) => string | number>;

export async function collect<T>(stream: AsyncIterable<T>): Promise<T[]> {
  const items: T[] = [];
  for await (const item of stream) items.push(item);
  return items;
}

/** As JSON the items are printed whole, so their fields are public. */
export function printListing<Item>(
  items: Item[],
  columns: Columns<Item>,
  { output }: Flags<typeof LISTING_OPTIONS>,
): Promise<void> {
  if (output === 'json') return print(JSON.stringify(items, null, 2).split('\n').map(printable));
  const rows = items.map((item) => Object.values(columns).map((cell) => String(cell(item)) || '-'));
  return print(alignColumns([Object.keys(columns), ...rows]));
}
