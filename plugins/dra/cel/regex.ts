// Regular expressions on RE2, whose time is linear in the text.
import { createRequire } from 'node:module';
import { DavitError } from 'davit/sdk';
import type { RE2JS } from 're2js';
import { charge } from './cost.ts';
import { remember } from './remember.ts';

const MAX_PATTERN_LENGTH = 1024;

const compile = remember(64, (pattern): RE2JS => {
  if (pattern.length > MAX_PATTERN_LENGTH) {
    throw new DavitError('InvalidArgument', `a regular expression is over ${MAX_PATTERN_LENGTH} characters`);
  }
  const engine: typeof RE2JS = createRequire(import.meta.url)('re2js').RE2JS;
  return engine.compile(pattern);
});

/** Charges for compiling even when that is remembered, so that a cost never depends on what ran before. */
export function regexFor(pattern: string, text: string): RE2JS {
  const regex = compile(pattern);
  charge(regex.programSize() * (10 + text.length / 4));
  return regex;
}

export function findAll(text: string, pattern: string, limit = -1n): string[] {
  const matcher = regexFor(pattern, text).matcher(text);
  const found: string[] = [];
  let previousEnd = -1;
  while (found.length !== Number(limit) && matcher.find()) {
    // Each search may read all of the text that is left.
    regexFor(pattern, text);
    // Go drops an empty match that touches the one before it.
    if (matcher.end() !== previousEnd) found.push(matcher.group() ?? '');
    previousEnd = matcher.end();
  }
  return found;
}
