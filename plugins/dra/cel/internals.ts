// What we use of the CEL library beyond its declared types. Its version is pinned for this reason.
import type { ASTNode } from '@marcbachmann/cel-js';

export interface Evaluator {
  run(node: Node, scope: unknown): unknown;
  /** Gives an error instead of throwing it. */
  tryEval(node: Node, scope: unknown): unknown;
}

export interface Checker {
  check(node: Node, scope: unknown): { kind: string; name: string };
  getType(name: string): unknown;
}

export type Node = ASTNode & {
  meta: { check(checker: Checker, node: Node, scope: unknown): unknown };
  setMeta(key: 'check' | 'evaluate' | 'macro', value: unknown): void;
  evaluate(evaluator: Evaluator, node: Node, scope: unknown): unknown;
  /** An operator's implementation, which checking the types chooses. */
  handle(left: unknown, right: unknown, node: Node, evaluator: Evaluator): unknown;
};
