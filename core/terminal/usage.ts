import { DavitError } from '../base/errors.ts';

const usageErrors = new WeakSet<object>();

/** A fault in the command line itself. It has an exit code of its own, whenever it is found. */
export function usageError(message: string): DavitError {
  const error = new DavitError('InvalidArgument', message);
  usageErrors.add(error);
  return error;
}

export function isUsageError(error: unknown): boolean {
  return error instanceof Error && usageErrors.has(error);
}

/** A flag's value as a count. */
export function wholeNumber(flag: string, text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw usageError(`${flag} takes a whole number of up to 9 digits, not ${JSON.stringify(text)}`);
}
