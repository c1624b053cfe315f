import { stringifyJson } from '../base/json.ts';
import { alignColumns } from './columns.ts';
import type { Flags, Options } from './command.ts';
import { print, printable } from './output.ts';

export const LISTING_OPTIONS = {
  output: { short: 'o', choices: ['table', 'json'], help: 'the format' },
} as const satisfies Options;

/** For a listing whose first column is what other commands take. */
export const NAME_LISTING_OPTIONS = {
  quiet: { short: 'q', help: 'print only the first column, with no heading' },
  ...LISTING_OPTIONS,
} as const satisfies Options;

/** Headings, each with the cell that an item gets under it. */
export type Columns<Item> = Record<string, (item: Item) => string | number>;

export function printJson(value: unknown): Promise<void> {
  return print(stringifyJson(value, 2).split('\n').map(printable));
}

/** As JSON the items are printed whole, so their fields are public. */
export function printListing<Item>(
  items: Item[],
  columns: Columns<Item>,
  { output, quiet }: Flags<typeof LISTING_OPTIONS> & { quiet?: boolean },
): Promise<void> {
  if (quiet) {
    const names = items.map((item) => String(Object.values(columns)[0]?.(item)));
    return output === 'json' ? printJson(names) : print(names.map(printable));
  }
  if (output === 'json') return printJson(items);
  const rows = items.map((item) => Object.values(columns).map((cell) => String(cell(item)) || '-'));
  return print(alignColumns([Object.keys(columns), ...rows]));
}
