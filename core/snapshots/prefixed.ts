import { codeOf } from '../base/errors.ts';
import type { Info, Labels, Snapshotter } from './contract.ts';

/** Asks a lazy snapshotter to commit a layer by itself, which it would do outside the prefix. */
const TARGET_LABEL = 'containerd.io/snapshot.ref';

function withoutTarget({ [TARGET_LABEL]: _target, ...labels }: Labels = {}): Labels {
  return labels;
}

/**
 * One owner's part of a snapshotter that knows no namespaces and may have other users. There, each name
 * is `OWNER/NAMESPACE/NAME`, and no other can be seen or reached.
 */
export function prefixed(shared: Snapshotter, owner: string): Snapshotter {
  const prefix = (namespace: string): string => `${owner}/${namespace}/`;
  const outer = (namespace: string, name: string): string => name && prefix(namespace) + name;
  const inner = (namespace: string, info: Info): Info => {
    const { length } = prefix(namespace);
    return { ...info, name: info.name.slice(length), parent: info.parent.slice(length) };
  };
  const create =
    (how: 'prepare' | 'view'): Snapshotter['prepare'] =>
    (namespace, key, parent, labels) =>
      shared[how](namespace, outer(namespace, key), outer(namespace, parent), withoutTarget(labels));
  return {
    prepare: create('prepare'),
    view: create('view'),
    mounts: (namespace, key) => shared.mounts(namespace, outer(namespace, key)),
    commit: (namespace, name, key, labels, parent = '') =>
      shared.commit(
        namespace,
        outer(namespace, name),
        outer(namespace, key),
        labels,
        outer(namespace, parent),
      ),
    remove: (namespace, key) => shared.remove(namespace, outer(namespace, key)),
    stat: async (namespace, key) => inner(namespace, await shared.stat(namespace, outer(namespace, key))),
    update: async (namespace, { name, labels }, paths) =>
      inner(namespace, await shared.update(namespace, { name: outer(namespace, name), labels }, paths)),
    usage: (namespace, key) => shared.usage(namespace, outer(namespace, key)),
    async list(namespace) {
      const all = await shared.list(namespace).catch((error: unknown) => {
        // containerd's snapshotters say so until they have made their first snapshot.
        if (codeOf(error) === 'NotFound') return [];
        throw error;
      });
      return all
        .filter(({ name }) => name.startsWith(prefix(namespace)))
        .map((info) => inner(namespace, info));
    },
  };
}
