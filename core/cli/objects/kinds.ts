// From the words that a user types to the kinds that plugins provide.
import { type Kind, ObjectsService } from '../../../proto/gen/plugin.ts';
import { DavitError } from '../../base/errors.ts';
import type { Target } from '../../terminal/command.ts';
import { closest } from '../../terminal/suggest.ts';
import { usageError } from '../../terminal/usage.ts';
import type { Client } from '../../ttrpc/service.ts';
import { connect } from '../connect.ts';

export const DEFAULT_NAMESPACE = 'default';
/** The one alias that kinds share: it stands for all that have it. */
export const ALL = 'all';

/** An empty name means every object of the kind. */
export interface Selector {
  kind: string;
  name: string;
}

export interface Objects {
  client: Client<typeof ObjectsService>;
  kinds: Kind[];
  /** From `-n` alone: CONTAINERD_NAMESPACE is about another sort of namespace. */
  namespace: string | undefined;
}

export async function connectObjects(invocation: Target & { flags: object }): Promise<Objects> {
  const { namespace } = invocation.flags as { namespace?: string };
  if (namespace === '') throw usageError('--namespace is empty; give a name, or leave the flag out');
  const client = await connect(invocation, ObjectsService);
  return { client, kinds: (await client.kinds({})).kinds, namespace };
}

function pluralOf(word: string): string {
  if (/(s|x|ch|sh)$/.test(word)) return `${word}es`;
  return /[^aeiou]y$/.test(word) ? `${word.slice(0, -1)}ies` : `${word}s`;
}

/** A kind's own name comes before its plural, and that before any alias. */
export function resolveKind(kinds: Kind[], typed: string): string {
  const word = typed.toLowerCase();
  const tests: ((kind: Kind) => boolean)[] = [
    ({ name }) => name === typed,
    ({ name }) => name.toLowerCase() === word,
    ({ name }) => pluralOf(name.toLowerCase()) === word,
    ({ aliases }) => word !== ALL && aliases.some((alias) => alias.toLowerCase() === word),
  ];
  for (const test of tests) {
    const [name, ...others] = new Set(kinds.filter(test).map((kind) => kind.name));
    if (others.length > 0) throw usageError(`${typed} may mean ${[name, ...others].join(' or ')}; say which`);
    if (name) return name;
  }
  const known = [...new Set(kinds.map(({ name }) => name.toLowerCase()))].sort();
  const guess = word.length < 100 && closest(word, known);
  const advice = guess ? `did you mean ${guess}?` : `known: ${known.join(', ') || 'none'}`;
  throw new DavitError(
    'NotFound',
    `no plugin provides the kind ${JSON.stringify(typed.slice(0, 100))}; ${advice}`,
  );
}

export function kindsInAll(kinds: Kind[]): string[] {
  return [...new Set(kinds.filter(({ aliases }) => aliases.includes(ALL)).map(({ name }) => name))];
}

/** For completion. */
export async function kindWords(target: Target): Promise<string[]> {
  const { kinds } = await connectObjects({ ...target, flags: {} });
  return [ALL, ...kinds.map(({ name }) => pluralOf(name.toLowerCase()))];
}

/** Reads `KIND[,KIND…] [NAME…]` or `KIND/NAME…`. */
export function selectorsOf(kinds: Kind[], operands: string[]): Selector[] {
  const [first = '', ...names] = operands;
  if (operands.some((operand) => operand.includes('/'))) {
    return operands.map((operand) => {
      const [, kind, name] = /^([^/]+)\/([^/]+)$/.exec(operand) ?? [];
      if (kind && name) return { kind: resolveKind(kinds, kind), name };
      throw usageError(`${JSON.stringify(operand)} is not KIND/NAME; write all in that form, or KIND NAME`);
    });
  }
  if (names.includes('')) throw usageError('NAME is empty');
  const meant = first
    .split(',')
    .flatMap((word) => (word === ALL ? kindsInAll(kinds) : resolveKind(kinds, word)));
  return [...new Set(meant)].flatMap((kind) =>
    (names.length > 0 ? names : ['']).map((name) => ({ kind, name })),
  );
}

export function labelOf({ kind, name }: Selector): string {
  return `${kind.toLowerCase()}/${name}`;
}
