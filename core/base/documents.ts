// Parsers for what users write. Each loads its library on first use, names `source` in its
// errors, and gives an integer too large for a number as a bigint.
import { DavitError, messageOf } from './errors.ts';
import { parseJson } from './json.ts';
import type { YamlOptions } from './yaml.ts';

const NESTING_LIMIT = 64;

function invalid(source: string, cause: unknown): DavitError {
  const [firstLine = ''] = messageOf(cause).split('\n');
  return new DavitError('InvalidArgument', `${source}: ${firstLine.replace(/:$/, '')}`, { cause });
}

function tooDeep(): Error {
  return new Error(`nested more than ${NESTING_LIMIT} levels deep`);
}

/** A date, or what a caller made of an unquoted value. */
function isInstance(value: object): boolean {
  return ![null, Object.prototype, Array.prototype].includes(Object.getPrototypeOf(value));
}

function normalize(value: unknown, depth = 0): unknown {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (typeof value !== 'object' || value === null || isInstance(value)) return value;
  if (depth >= NESTING_LIMIT) throw tooDeep();
  if (Array.isArray(value)) return value.map((item) => normalize(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, normalize(item, depth + 1)]));
}

const JSON_SLIPS: [RegExp, string][] = [
  [/^```/m, 'remove the Markdown fence'],
  [/^[ \t]*(#|\/[/*])|,\s{0,200}[}\]]/m, 'JSON has no comments or trailing commas'],
  [/\u00a0/, 'it has a no-break space'],
];

/** V8 gives an offset or a scrap of the text, and neither says what people most often get wrong. */
function jsonError(text: string, cause: unknown): unknown {
  if (!(cause instanceof SyntaxError)) return cause;
  if (!text.trim()) return new Error('is empty, which is not valid JSON', { cause });
  const offset = /at position (\d+)/.exec(cause.message)?.[1];
  const where = offset ? ` (line ${text.slice(0, Number(offset)).split('\n').length})` : '';
  const slip = JSON_SLIPS.find(([pattern]) => pattern.test(text))?.[1];
  const hint = slip ? `; ${slip}` : '';
  return new Error(cause.message.replace(/\s+/g, ' ') + where + hint, { cause });
}

export function parseJsonDocument(text: string, source: string): unknown {
  try {
    return normalize(parseJson(text));
  } catch (cause) {
    throw invalid(source, cause instanceof RangeError ? tooDeep() : jsonError(text, cause));
  }
}

export async function parseToml(text: string, source: string): Promise<Record<string, unknown>> {
  const { parse, TomlError } = await import('smol-toml');
  try {
    const table = parse(text, { maxDepth: NESTING_LIMIT, integersAsBigInt: 'asNeeded' });
    return normalize(table) as Record<string, unknown>;
  } catch (cause) {
    if (!(cause instanceof TomlError)) throw invalid(source, cause);
    const line = text.split('\n')[cause.line - 1] ?? '';
    const slip = line.startsWith('```') ? 'Markdown fence' : line.includes('\u00a0') && 'no-break space';
    const hint = slip ? ` (which has a ${slip})` : '';
    throw invalid(`${source}, line ${cause.line}${hint}`, cause);
  }
}

/** Every document of a YAML (so also JSON) text, less the empty ones. */
export async function parseYamlDocuments(
  text: string,
  source: string,
  options: YamlOptions = {},
): Promise<unknown[]> {
  const { readYaml } = await import('./yaml.ts');
  try {
    return readYaml(text, NESTING_LIMIT, options)
      .map((value) => normalize(value))
      .filter((value) => value !== null && value !== undefined);
  } catch (cause) {
    throw invalid(source, cause instanceof RangeError ? tooDeep() : cause);
  }
}

/** A YAML text that holds one value; undefined when it holds none. */
export async function parseYaml(text: string, source: string): Promise<unknown> {
  const documents = await parseYamlDocuments(text, source);
  if (documents.length > 1) throw invalid(source, `holds ${documents.length} YAML documents; keep one`);
  return documents[0];
}
