import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { DavitError, messageOf } from '../../base/errors.ts';
import { parseFilter, type Selector } from './filter-syntax.ts';

/** The value of an object's field, or undefined if it has none. */
export type FieldReader = (path: string[]) => string | undefined;
export type Filter = (field: FieldReader) => boolean;

const MAX_CHARACTERS = 65_536;
/** Lower, since a short pattern can compile to a long program. */
const MAX_PATTERN_CHARACTERS = 1024;

/** RE2 has Go's syntax, and takes linear time where RegExp could stall the daemon. Few calls need it loaded. */
function compilePattern(pattern: string): RE2JS {
  const engine: typeof RE2JS = createRequire(import.meta.url)('re2js').RE2JS;
  try {
    return engine.compile(pattern);
  } catch (cause) {
    throw new DavitError('InvalidArgument', `filter: ${JSON.stringify(messageOf(cause))}`, { cause });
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
  const parsed = filters.map(parseFilter);
  const patterns = parsed.flat().map(({ test }) => (test?.operator === '~=' ? test.value : ''));
  if (patterns.join('').length > MAX_PATTERN_CHARACTERS)
    throw new DavitError(
      'InvalidArgument',
      `the filters' patterns are over ${MAX_PATTERN_CHARACTERS} characters`,
    );
  const alternatives = parsed.map((selectors) => selectors.map(compileSelector));
  return (field) => filters.length === 0 || alternatives.some((all) => all.every((holds) => holds(field)));
}
