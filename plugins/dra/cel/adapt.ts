// Changes a parsed expression where the CEL library and Kubernetes would disagree.
import { Optional } from '@marcbachmann/cel-js';
import { DavitError } from 'davit/sdk';
import { declaredName, isCallable } from './environment.ts';
import type { Checker, Evaluator, Node } from './internals.ts';
import { regexFor } from './regex.ts';
import { Semver } from './semver.ts';
import { Device, Quantity } from './values.ts';

const KEY_TYPES = new Set(['string', 'int', 'bool', 'dyn']);
const ONE_VARIABLE_ONLY = new Set(['all', 'exists', 'exists_one']);
const TAKES_PATTERN = new Set(['matches', 'find', 'findAll']);

function refusal(message: string): DavitError {
  return new DavitError('InvalidArgument', message);
}

function hasField(holder: unknown, name: string): boolean {
  if (holder instanceof Optional) return holder.hasValue() && hasField(holder.value(), name);
  if (holder instanceof Map) return holder.get(name) !== undefined;
  return holder instanceof Device && name in holder;
}

/** The library's `has` takes no index on the way, as in `has(device.attributes["a"].b)`. */
function adaptHas(node: Node, selection: Node | undefined): void {
  if (selection?.op !== '.') throw refusal('has() takes a field selection, such as has(a.b)');
  const [holder, name] = selection.args as [Node, string];
  node.setMeta('macro', {
    typeCheck(checker: Checker, _: unknown, scope: unknown) {
      checker.check(selection, scope);
      return checker.getType('bool');
    },
    evaluate: (evaluator: Evaluator, _: unknown, scope: unknown) =>
      hasField(evaluator.run(holder, scope), name),
  });
}

function adaptCall(node: Node): void {
  const call = node.args as [string, ...unknown[]];
  const [name] = call;
  const args = call.at(-1) as Node[];
  if (!isCallable(name)) throw refusal(`the function ${name} is not supported`);
  if (ONE_VARIABLE_ONLY.has(name) && args.length === 3)
    throw refusal(`${name} with two variables is not supported`);
  if (name === 'has' && node.op === 'call' && args.length === 1) adaptHas(node, args[0]);
  const pattern = TAKES_PATTERN.has(name) ? args[node.op === 'call' ? 1 : 0] : undefined;
  if (pattern?.op === 'value' && typeof pattern.args === 'string') regexFor(pattern.args, '');
  call[0] = declaredName(name);
}

/** The library turns keys into strings, and lets a map be a key, whose type can double in size at each step. */
function adaptMap(node: Node): void {
  const entries = node.args as [Node, Node][];
  const { check } = node.meta;
  node.setMeta('check', (checker: Checker, _: Node, scope: unknown) => {
    for (const [key] of entries) {
      if (!KEY_TYPES.has(checker.check(key, scope).name))
        throw refusal("a map's key must be a string, int or bool");
    }
    return check(checker, node, scope);
  });
  node.setMeta(
    'evaluate',
    (evaluator: Evaluator, _: Node, scope: unknown) =>
      new Map(entries.map(([key, value]) => [evaluator.run(key, scope), evaluator.run(value, scope)])),
  );
}

/** Gives an answer of our own, or undefined for the library's. */
function adaptOperator(node: Node, answer: (left: unknown, right: unknown) => boolean | undefined): void {
  const { check } = node.meta;
  node.setMeta('check', (checker: Checker, _: Node, scope: unknown) => {
    const type = check(checker, node, scope);
    const { handle } = node;
    node.handle = (left, right, self, evaluator) =>
      answer(left, right) ?? handle(left, right, self, evaluator);
    return type;
  });
}

/** Any domain can be read, but only those that the device has are `in` it. */
function isKey(key: unknown, holder: unknown): boolean | undefined {
  return holder instanceof Map ? holder.has(key) : undefined;
}

/** `version == "1.0.0"` is a mistake that Kubernetes reports rather than call it false. */
function refuseMixedEquality(left: unknown, right: unknown): undefined {
  if (left instanceof Semver && !(right instanceof Semver))
    throw refusal('compare a version with semver("…")');
  if (left instanceof Quantity && !(right instanceof Quantity))
    throw refusal('compare a quantity with quantity("…")');
}

function childrenOf({ op, args }: Node): Node[] {
  if (op === 'value') return [];
  return [args as unknown].flat(2).filter((part) => typeof part === 'object') as Node[];
}

/** Call it before the types are checked. Throws for a call that is not supported. */
export function adapt(node: Node): void {
  for (const child of childrenOf(node)) adapt(child);
  if (node.op === 'call' || node.op === 'rcall') adaptCall(node);
  else if (node.op === 'map') adaptMap(node);
  else if (node.op === 'in') adaptOperator(node, isKey);
  else if (node.op === '==') adaptOperator(node, refuseMixedEquality);
}
