// The YAML library, with the bounds and the explanations that it lacks. Import it through `documents.ts`.
import {
  Composer,
  type CST,
  type Document,
  isAlias,
  isCollection,
  isNode,
  isPair,
  isScalar,
  Lexer,
  LineCounter,
  Parser,
  visit,
} from 'yaml';

/** The library looks for each alias's anchor from the start of the document. */
const ALIAS_LIMIT = 1000;
/** For a whole text. The library's own guard counts only scalars, so it misses a bomb of empty lists. */
const ALIASED_VALUE_LIMIT = 100_000;
/** Beside the open collections, the parser holds the document and a scalar. */
const PARSER_OVERHEAD = 2;
/** Where YAML needs a real space: in indentation, and after a colon or a dash. */
const MISPLACED_NO_BREAK_SPACE = /^[ -]*\u00a0|:\u00a0/m;

const LEADING_ZERO_OCTAL = {
  tag: 'tag:yaml.org,2002:int',
  default: true,
  test: /^0[0-7]+$/,
  resolve: (digits: string): bigint => BigInt(`0o${digits}`),
};

export interface YamlOptions {
  /** Reads 0644 as Kubernetes does. */
  octal?: boolean;
  /** Decides what each value without quotes stands for, null excepted. */
  unquoted?(text: string): unknown;
}

type Fault = { message: string; offset: number };

/** Stops at the first level too many, where the library would read on to the end. */
function* tokensOf(text: string, lines: LineCounter, depthLimit: number): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > depthLimit + PARSER_OVERHEAD) throw new RangeError('too deep');
  }
  yield* parser.end();
}

/** What parses, but cannot be meant or would take long. */
function hiddenFault(document: Document, text: string): Fault | undefined {
  let fault: Fault | undefined;
  let aliases = 0;
  const found = (message: string, range: number[] | null | undefined): symbol => {
    fault = { message, offset: range?.[0] ?? 0 };
    return visit.BREAK;
  };
  visit(document, {
    Alias: (_place, { range }) =>
      ++aliases > ALIAS_LIMIT ? found(`More than ${ALIAS_LIMIT} aliases`, range) : undefined,
    // The library's own check compares every key with every other.
    Map(_place, { items }) {
      const seen = new Set<unknown>();
      for (const { key } of items) {
        if (!isScalar(key)) continue;
        if (seen.has(key.value)) return found('Map keys must be unique', key.range);
        seen.add(key.value);
      }
      return undefined;
    },
    Scalar(_place, { type, range }) {
      if (type !== 'PLAIN' || !range) return undefined;
      const at = text.slice(range[0], range[1]).search(MISPLACED_NO_BREAK_SPACE);
      return at < 0 ? undefined : found('Text that needs a plain space or quotes', [range[0] + at]);
    },
  });
  return fault;
}

/** How many values a document's aliases stand for. */
function aliasedValues(document: Document): number {
  const sizes = new Map<string, number>();
  let total = 0;
  const sizeOf = (node: unknown): number => {
    if (isPair(node)) return sizeOf(node.key) + sizeOf(node.value);
    if (isAlias(node)) {
      const size = sizes.get(node.source) ?? 0;
      total += size;
      return size;
    }
    let size = 1;
    if (isCollection(node)) for (const item of node.items) size += sizeOf(item);
    if (isNode(node) && node.anchor) sizes.set(node.anchor, size);
    return size;
  };
  sizeOf(document.contents);
  return total;
}

/** The parser's words do not name these causes, and it often stops lines away from them. */
function hintFor(text: string, line: number): string {
  const lines = text.split('\n');
  const own = lines[line - 1] ?? '';
  if (/^(```|~~~)/m.test(text)) return '; remove the Markdown fence';
  if (own.includes('\u00a0')) return '; that line has a no-break space';
  if (/^[ \t]*\/[/*]/.test(own)) return '; a comment starts with #';
  const other = lines.findIndex((each) => MISPLACED_NO_BREAK_SPACE.test(each));
  return other < 0 ? '' : `; line ${other + 1} has a no-break space`;
}

function markUnquoted(document: Document, unquoted: (text: string) => unknown): void {
  visit(document, {
    Scalar(place, node): void {
      const mayBeTyped = node.type === 'PLAIN' && place !== 'key' && !node.tag?.endsWith(':str');
      if (mayBeTyped && typeof node.value === 'string') node.value = unquoted(node.value);
    },
  });
}

/** The value of each document. Nesting past `depthLimit` throws a RangeError. */
export function readYaml(text: string, depthLimit: number, { octal, unquoted }: YamlOptions): unknown[] {
  const lines = new LineCounter();
  const composer = new Composer({
    intAsBigInt: true,
    merge: true,
    uniqueKeys: false,
    logLevel: 'silent',
    customTags: (tags) => (octal ? [LEADING_ZERO_OCTAL, ...tags] : tags),
    ...(unquoted && { schema: 'failsafe', customTags: ['null'] }),
  });
  let aliased = 0;
  return Array.from(composer.compose(tokensOf(text, lines, depthLimit)), (document) => {
    const [error] = document.errors;
    const fault = error ? { message: error.message, offset: error.pos[0] } : hiddenFault(document, text);
    if (fault) {
      const { line, col } = lines.linePos(fault.offset);
      throw new Error(`${fault.message} at line ${line}, column ${col}${hintFor(text, line)}`);
    }
    aliased += aliasedValues(document);
    if (aliased > ALIASED_VALUE_LIMIT)
      throw new Error(`its aliases stand for over ${ALIASED_VALUE_LIMIT} values`);
    if (unquoted) markUnquoted(document, unquoted);
    return document.toJS();
  });
}
