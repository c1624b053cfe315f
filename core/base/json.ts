const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

let madeMark: string | undefined;

/** Random, so that no string in a user's value can pass for a marked integer. Made late: crypto is slow to load. */
function integerMark(): string {
  madeMark ??= process.getBuiltinModule('node:crypto').randomUUID();
  return madeMark;
}

/** `JSON.stringify` that writes a bigint as a plain, exact number. */
export function stringifyJson(value: unknown, indent?: number): string {
  const mark = integerMark();
  const marked = (_key: string, item: unknown): unknown => (typeof item === 'bigint' ? mark + item : item);
  return JSON.stringify(value, marked, indent).replace(new RegExp(`"${mark}(-?\\d+)"`, 'g'), '$1');
}

/** `JSON.parse` that reads an integer too large for a number as a bigint. */
export function parseJson(text: string): unknown {
  const rounded: unknown = JSON.parse(text);
  if (!/\d{16}/.test(text)) return rounded;
  const mark = integerMark();
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_key, item: unknown) =>
    typeof item === 'string' && item.startsWith(mark) ? BigInt(item.slice(mark.length)) : item,
  );
}

/** Whether a parsed value is an object with fields: not null, and not a list. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
