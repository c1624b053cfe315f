import type { NodeSelection, NodeSelectorRequirement, NodeSelectorTerm } from '../api.ts';

export interface Node {
  name: string;
  labels?: Record<string, string>;
}

const INTEGER = /^[+-]?\d+$/;

function holds({ operator, values = [] }: NodeSelectorRequirement, value: string | undefined): boolean {
  if (value === undefined) return operator === 'NotIn' || operator === 'DoesNotExist';
  if (operator === 'Gt' || operator === 'Lt') {
    const [bound = ''] = values;
    if (!INTEGER.test(value) || !INTEGER.test(bound)) return false;
    return operator === 'Gt' ? BigInt(value) > BigInt(bound) : BigInt(value) < BigInt(bound);
  }
  if (operator === 'In') return values.includes(value);
  return operator === 'NotIn' ? !values.includes(value) : operator === 'Exists';
}

function termMatches(
  { matchExpressions = [], matchFields = [] }: NodeSelectorTerm,
  { name, labels = {} }: Node,
) {
  return (
    matchExpressions.length + matchFields.length > 0 &&
    matchExpressions.every((it) => holds(it, Object.hasOwn(labels, it.key) ? labels[it.key] : undefined)) &&
    matchFields.every((it) => holds(it, it.key === 'metadata.name' ? name : ''))
  );
}

export function reaches(node: Node, { nodeName, allNodes, nodeSelector }: NodeSelection): boolean {
  if (nodeName) return nodeName === node.name;
  return allNodes || (nodeSelector?.nodeSelectorTerms ?? []).some((term) => termMatches(term, node));
}
