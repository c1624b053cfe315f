// Label selectors, as kubectl's -l takes them.
import type { Item } from '../../../proto/gen/plugin.ts';
import { parseJson } from '../../base/json.ts';
import { usageError } from '../../terminal/usage.ts';

type Labels = Map<string, unknown>;

const MOST_CHARACTERS = 4096;
const KEY = /^(!?) ?((?:[a-z\d][a-z\d.-]*\/)?[a-zA-Z\d][\w.-]*) ?/;
const VALUE = /^([a-z\d][\w.-]*)?$/i;
/** Not those between parentheses. */
const OUTER_COMMA = /,(?![^(]*\))/;

function requirement(text: string): (labels: Labels) => boolean {
  const [start = '', not, key] = KEY.exec(text) ?? [];
  const rest = text.slice(start.length);
  if (key && !rest) return (labels) => labels.has(key) === !not;
  const [, operator, list = ''] = /^(==?|!=)(.*)$/.exec(rest) ?? /^(in|notin) ?\((.*)\)$/.exec(rest) ?? [];
  const values: unknown[] = list.split(',').map((value) => value.trim());
  if (!key || not || !operator || !values.every((value) => VALUE.test(String(value)))) {
    const forms = 'KEY=VALUE, KEY!=VALUE, KEY in (A,B), KEY notin (A,B), KEY or !KEY';
    throw usageError(`--selector: ${JSON.stringify(text.slice(0, 100))} is not ${forms}`);
  }
  const wanted = operator !== '!=' && operator !== 'notin';
  return (labels) => values.includes(labels.get(key)) === wanted;
}

export function labelFilter(selector: string): (item: Pick<Item, 'json'>) => boolean {
  if (selector.length > MOST_CHARACTERS) throw usageError(`--selector is over ${MOST_CHARACTERS} characters`);
  // The argument parser leaves the first sign of `-l=app=web` in the value.
  const parts = selector.replace(/^=/, '').replace(/\s+/g, ' ').split(OUTER_COMMA);
  const requirements = parts.map((part) => requirement(part.trim()));
  return ({ json }) => {
    const { metadata } = parseJson(json) as { metadata?: { labels?: object } };
    const labels = new Map(Object.entries(metadata?.labels ?? {}));
    return requirements.every((holds) => holds(labels));
  };
}
