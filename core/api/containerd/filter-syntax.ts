// containerd's filter language: `name==x,labels."a/b"~=/^y/,parent`.
import { DavitError } from '../../base/errors.ts';

export interface Selector {
  path: string[];
  /** With none, the field only has to be there. */
  test?: { operator: '==' | '!=' | '~='; value: string };
}

const LETTER_ESCAPES: Record<string, number> = { a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13, '\\': 92 };

class Reader {
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  get done(): boolean {
    return this.#at === this.#text.length;
  }

  /** Consumes what the sticky pattern matches here. */
  take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.#text)?.[0];
    this.#at += match?.length ?? 0;
    return match;
  }

  /** The same, after any white space. */
  token(pattern: RegExp): string | undefined {
    this.take(/\s*/y);
    return this.take(pattern);
  }

  expected(what: string): never {
    const filter = JSON.stringify(this.#text.slice(0, 200));
    throw new DavitError(
      'InvalidArgument',
      `filter ${filter}: expected ${what} at character ${this.#at + 1}`,
    );
  }
}

/** What follows a backslash, by Go's rules: `\x` and octal give one byte, `\u` and `\U` a character. */
function readEscape(reader: Reader, quote: string): Buffer {
  const byte = reader.take(/x[\da-fA-F]{2}|[0-3][0-7]{2}/y);
  if (byte) return Buffer.of(Number(byte.startsWith('x') ? `0${byte}` : `0o${byte}`));
  const point = reader.take(/u[\da-fA-F]{4}|U00(?:0[\da-fA-F]|10)[\da-fA-F]{4}/y);
  if (point) return Buffer.from(String.fromCodePoint(Number.parseInt(point.slice(1), 16)));
  const letter = reader.take(/./y) ?? '';
  if (letter === quote) return Buffer.from(quote);
  return Buffer.of(LETTER_ESCAPES[letter] ?? reader.expected('an escape such as \\\\ or \\n'));
}

function readQuoted(reader: Reader, quotes: RegExp): string | undefined {
  const quote = reader.token(quotes);
  if (!quote) return undefined;
  const pieces: Buffer[] = [];
  for (;;) {
    const piece: string = reader.take(/[^"/|\\\n\0]+|["/|\\]/y) ?? reader.expected(`a closing ${quote}`);
    if (piece === quote) return Buffer.concat(pieces).toString();
    pieces.push(piece === '\\' ? readEscape(reader, quote) : Buffer.from(piece));
  }
}

function readSelector(reader: Reader): Selector {
  const path: string[] = [];
  do path.push(readQuoted(reader, /"/y) ?? reader.take(/\w+/y) ?? reader.expected('a field'));
  while (reader.take(/\./y));
  const operator = reader.token(/[=!~]=/y) as '==' | '!=' | '~=' | undefined;
  if (!operator) return { path };
  const value =
    readQuoted(reader, operator === '~=' ? /["/|]/y : /"/y) ??
    reader.take(/(?![/|.=!~])[^\s,\p{Cc}]+/uy) ??
    reader.expected('a value, in double quotes if it starts with punctuation,');
  return { path, test: { operator, value } };
}

/** The selectors of one filter, which must all hold. */
export function parseFilter(filter: string): Selector[] {
  if (filter === '') return [];
  const reader = new Reader(filter);
  const selectors: Selector[] = [];
  do selectors.push(readSelector(reader));
  while (reader.token(/,/y));
  return reader.done ? selectors : reader.expected('==, !=, ~= or a comma');
}
