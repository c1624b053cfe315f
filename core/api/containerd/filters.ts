import { DavitError, messageOf } from '../../base/errors.ts';
import { parseFilter, type Selector } from './filter-syntax.ts';

/** The value of an object's field, or undefined if it has none. */
export type FieldReader = (path: string[]) => string | undefined;
export type Filter = (field: FieldReader) => boolean;

const MAX_CHARACTERS = 65_536;

function compilePattern(pattern: string): RegExp {
  try {
    return new RegExp(pattern);
  } catch (cause) {
    throw new DavitError('InvalidArgument', `filter: ${messageOf(cause)}`, { cause });
  }
}

function compileSelector({ path, test }: Selector): Filter {
  if (!test) return (field) => field(path) !== undefined;
  const { operator, value } = test;
  if (operator === '==') return (field) => field(path) === value;
  if (operator === '!=') return (field) => (field(path) ?? '') !== value;
  const pattern = compilePattern(value);
  return (field) => pattern.test(field(path) ?? '');
}

/** Matches what any one of the filters matches, and everything when there are none. */
export function compileFilters(filters: readonly string[]): Filter {
  if (filters.reduce((sum, filter) => sum + filter.length + 1, 0) > MAX_CHARACTERS)
    throw new DavitError('InvalidArgument', `the filters are over ${MAX_CHARACTERS} characters`);
  const alternatives = filters.map((filter) => parseFilter(filter).map(compileSelector));
  return (field) => filters.length === 0 || alternatives.some((all) => all.every((holds) => holds(field)));
}
