import { usageError } from '../terminal/arguments.ts';

export { usageError };

/** A flag's value as a count. */
export function wholeNumber(flag: string, text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw usageError(`${flag} takes a whole number of up to 9 digits, not ${JSON.stringify(text)}`);
}
