import { randomUUID } from 'node:crypto';

// Random, so that no string in a user's value can pass for a marked integer.
const MARK = randomUUID();
const MARKED_INTEGER = new RegExp(`"${MARK}(-?\\d+)"`, 'g');
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** `JSON.stringify` that writes a bigint as a plain, exact number. */
export function stringifyJson(value: unknown, indent?: number): string {
  const mark = (_key: string, item: unknown): unknown => (typeof item === 'bigint' ? MARK + item : item);
  return JSON.stringify(value, mark, indent).replace(MARKED_INTEGER, '$1');
}

/** `JSON.parse` that reads an integer too large for a number as a bigint. */
export function parseJson(text: string): unknown {
  const rounded: unknown = JSON.parse(text);
  if (!/\d{16}/.test(text)) return rounded;
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${MARK}${token}"` : token,
  );
  return JSON.parse(marked, (_key, item: unknown) =>
    typeof item === 'string' && item.startsWith(MARK) ? BigInt(item.slice(MARK.length)) : item,
  );
}

/** Whether a parsed value is an object with fields: not null, and not a list. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
