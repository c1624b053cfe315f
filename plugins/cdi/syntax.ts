// JSON and YAML text as values for `shapes.ts`. CDI reads both as YAML, whatever a file is called.
import { parseYamlDocuments } from 'davit/sdk';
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

/** Every document that is not empty. Plain JSON, which generators write, never loads the YAML parser. */
export async function parseDocuments(text: string, path: string): Promise<unknown[]> {
  const json = parseExactJson(text);
  if (json !== undefined) return json === null ? [] : [json];
  return parseYamlDocuments(text, path, { unquoted: (given) => new Unquoted(given) });
}
