// containerd's garbage collection labels, which are the edges and roots of the graph.
import type { Labels } from '../../content/content.ts';
import type { Descriptor } from '../oci.ts';
import { INDEX_TYPES } from '../oci.ts';

export const ROOT_LABEL = 'containerd.io/gc.root';
export const EXPIRE_LABEL = 'containerd.io/gc.expire';
const CONTENT_REF = 'containerd.io/gc.ref.content';
const SNAPSHOT_REF = 'containerd.io/gc.ref.snapshot.';

/** `type` is `content`, with a digest for `id`, or `snapshots/SNAPSHOTTER`, with a snapshot's name. A lease may also list `images` and `ingests`. */
export interface Resource {
  type: string;
  id: string;
}

export const blob = (digest: string): Resource => ({ type: 'content', id: digest });
export const imageName = (id: string): Resource => ({ type: 'images', id });
export const snapshot = (snapshotter: string, id: string): Resource => ({
  type: `snapshots/${snapshotter}`,
  id,
});
/** Keeps what carries it from collection. As in containerd, the value is the time. */
export const rootLabel = (): Labels => ({ [ROOT_LABEL]: new Date().toISOString() });
export const snapshotLabel = (snapshotter: string): string => `${SNAPSHOT_REF}${snapshotter}`;

/** The labels that link an index to its manifests, or a manifest to its config and then its layers. */
export function childLabels(parent: Descriptor, children: Descriptor[]): Labels {
  const suffix = (index: number): string => {
    if (INDEX_TYPES.includes(parent.mediaType)) return `m.${index}`;
    return index === 0 ? 'config' : `l.${index - 1}`;
  };
  return Object.fromEntries(children.map(({ digest }, index) => [`${CONTENT_REF}.${suffix(index)}`, digest]));
}

export function linksOf(labels: Labels): Resource[] {
  return Object.entries(labels).flatMap(([label, id]) => {
    if (label.startsWith(SNAPSHOT_REF))
      return snapshot(label.slice(SNAPSHOT_REF.length).replace(/\/.*/s, ''), id);
    return label.startsWith(CONTENT_REF) && /^[./]?$/.test(label.charAt(CONTENT_REF.length)) ? blob(id) : [];
  });
}
