import type { Labels } from '../../content/content.ts';
import { linksOf, type Resource, ROOT_LABEL } from './labels.ts';

/** A blob or a snapshot. */
export interface Node extends Resource {
  labels: Labels;
  /** A snapshot's parent; empty for none. */
  parent: string;
  /** The daemon's own active and view snapshots are removed by whatever made them. */
  owned: boolean;
}

export interface Graph {
  nodes: Node[];
  /** From names and stored leases. */
  roots: Resource[];
  /** From work in progress. */
  held: Resource[];
  /** One spelling for each snapshotter. */
  canonicalType(type: string): string;
}

export interface Marks {
  garbage: Set<Node>;
  /** Whether something is kept only by a hold or an owned snapshot, and so is garbage once that ends. */
  lingering: boolean;
}

export function mark({ nodes, roots, held, canonicalType }: Graph): Marks {
  const keyOf = ({ type, id }: Resource): string => `${canonicalType(type)} ${id}`;
  const unreached = new Map(nodes.map((node) => [keyOf(node), node]));
  const reach = (pending: Resource[]): Node[] => {
    const reached: Node[] = [];
    for (let next = pending.pop(); next; next = pending.pop()) {
      const node = unreached.get(keyOf(next));
      if (!node) continue;
      unreached.delete(keyOf(next));
      reached.push(node);
      for (const link of linksOf(node.labels)) pending.push(link);
      if (node.parent) pending.push({ type: node.type, id: node.parent });
    }
    return reached;
  };
  reach([...roots, ...nodes.filter(({ labels }) => labels[ROOT_LABEL])]);
  const lingering = reach([...held, ...nodes.filter(({ owned }) => owned)]).some(({ owned }) => !owned);
  return { garbage: new Set(unreached.values()), lingering };
}

/** Orders snapshots so that each comes before its parent. */
export function childrenFirst(snapshots: Node[]): Node[] {
  const parents = new Map(snapshots.map(({ type, id, parent }) => [`${type} ${id}`, parent]));
  const depthOf = ({ type, parent }: Node): number => {
    let depth = 0;
    // Bounded, because an outside snapshotter could report a cycle.
    for (let id = parent; id && depth < parents.size; id = parents.get(`${type} ${id}`) ?? '') depth++;
    return depth;
  };
  const depths = new Map(snapshots.map((node) => [node, depthOf(node)]));
  return [...depths].sort(([, a], [, b]) => b - a).map(([node]) => node);
}
