// DRA's CEL selectors. ../CEL.md describes the language.
import type { Environment, ParseResult } from '@marcbachmann/cel-js';
import { DavitError } from 'davit/sdk';
import { adapt } from './adapt.ts';
import { resetCost } from './cost.ts';
import { createEnvironment, MARK } from './environment.ts';
import type { Node } from './internals.ts';
import { remember } from './remember.ts';
import { Device, type SelectableDevice } from './values.ts';

export type { SelectableDevice };
export type Selector = (device: SelectableDevice) => boolean;

const MAX_EXPRESSION_BYTES = 10 * 1024;

let environment: Environment | undefined;

/** One line: the library's own message draws the source under it. */
function explain(step: string, cause: unknown): DavitError {
  const { summary, message, range } = cause as Error & { summary?: string; range?: { start: number } };
  const text = cause instanceof RangeError ? 'it is nested too deeply' : (summary ?? message);
  const line = text
    .replaceAll(MARK, '')
    .replace(/\p{Cc}/gu, ' ')
    .slice(0, 300);
  const place = range ? ` (at character ${range.start + 1})` : '';
  const code = cause instanceof DavitError ? cause.code : 'InvalidArgument';
  return new DavitError(code, `${step}: ${line}${place}`, { cause });
}

function notBool(found: string): DavitError {
  return new DavitError('InvalidArgument', `it must give a bool, not ${found}`);
}

function parseAndCheck(expression: string): ParseResult {
  if (Buffer.byteLength(expression) > MAX_EXPRESSION_BYTES) {
    throw new DavitError('InvalidArgument', `it is longer than ${MAX_EXPRESSION_BYTES} bytes`);
  }
  environment ??= createEnvironment();
  const program = environment.parse(expression);
  resetCost();
  adapt(program.ast as Node);
  const { valid, type, error } = program.check();
  if (!valid) throw error;
  if (type !== 'bool' && type !== 'dyn') throw notBool(String(type));
  return program;
}

function selectorOf(program: ParseResult): Selector {
  return (device) => {
    resetCost();
    try {
      const result: unknown = program({ device: new Device(device) });
      if (typeof result !== 'boolean') throw notBool('a value of another type');
      return result;
    } catch (error) {
      throw explain('CEL evaluation failed', error);
    }
  };
}

/** Throws for a bad expression. The selector throws when an evaluation fails or passes the cost limit. */
export const compileSelector: (expression: string) => Selector = remember(512, (expression) => {
  try {
    return selectorOf(parseAndCheck(expression));
  } catch (error) {
    throw explain('bad CEL expression', error);
  }
});
