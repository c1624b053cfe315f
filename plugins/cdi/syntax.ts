// JSON and YAML text as values for `shapes.ts`. CDI reads both as YAML, whatever a file is called.
import type { YAMLError } from 'yaml';
import { Unquoted } from './shapes.ts';

const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*|:/g;

/** Undefined unless `JSON.parse` keeps everything: it drops a repeated key, and reads `1.10` as 1.1. */
function parseExactJson(text: string): unknown {
  let keys = 0;
  try {
    const value: unknown = JSON.parse(text, function count(this: unknown, _key, item: unknown) {
      if (!Array.isArray(this)) keys++;
      return item;
    });
    for (const [token] of text.matchAll(JSON_TOKEN)) {
      if (token === ':') keys--;
      else if (token[0] !== '"' && String(Number(token)) !== token) return undefined;
    }
    // The root was counted as a key.
    return keys === 1 ? value : undefined;
  } catch {
    return undefined;
  }
}

const SLIPS: [RegExp, string][] = [
  [/^```/, 'remove the Markdown fence'],
  [/^[ \t]*\/[/*]/, 'a comment starts with #'],
  [/\u00a0/, 'that line has a no-break space'],
];

/** The parser's words do not name these causes. */
function explained(error: YAMLError, text: string): Error {
  if (error.code === 'RESOURCE_EXHAUSTION') return new Error('is nested too deeply');
  const line = text.split('\n')[(error.linePos?.[0].line ?? 0) - 1] ?? '';
  const hint = SLIPS.find(([pattern]) => pattern.test(line))?.[1];
  return hint ? new Error(error.message.replace(/:?\n.*/s, `; ${hint}`)) : error;
}

async function parseYamlText(text: string): Promise<unknown[]> {
  const { parseAllDocuments, visit } = await import('yaml');
  const documents = parseAllDocuments(text, {
    schema: 'failsafe',
    customTags: ['null'],
    merge: true,
    logLevel: 'silent',
  });
  return documents.map((document) => {
    const [error] = document.errors;
    if (error) throw explained(error, text);
    visit(document, {
      Scalar(place, node): void {
        const mayBeTyped = node.type === 'PLAIN' && place !== 'key' && !node.tag?.endsWith(':str');
        if (mayBeTyped && typeof node.value === 'string') node.value = new Unquoted(node.value);
      },
    });
    return document.toJS();
  });
}

/** Every document that is not empty. Plain JSON, which generators write, never loads the YAML parser. */
export async function parseDocuments(text: string): Promise<unknown[]> {
  const json = parseExactJson(text);
  return (json === undefined ? await parseYamlText(text) : [json]).filter((value) => value !== null);
}
