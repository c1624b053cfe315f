// Which repositories are known to have a blob, in containerd's label. A push mounts from them.
import type { ContentStore } from '../content/content.ts';
import type { Reference } from './reference.ts';

const REMEMBERED = 3;

const labelOf = ({ host }: Reference): string => `containerd.io/distribution.source.${host}`;

interface Place {
  content: ContentStore;
  namespace: string;
  reference: Reference;
}

/** The other repositories of the reference's registry, latest first. */
export function otherSources({ content, namespace, reference }: Place, digest: string): string[] {
  const paths = content.info(namespace, digest)?.labels[labelOf(reference)]?.split(',') ?? [];
  return paths.filter((path) => path !== reference.path).slice(0, REMEMBERED);
}

export function noteSource(place: Place, digests: Iterable<string>): void {
  const { content, namespace, reference } = place;
  for (const digest of digests) {
    if (!content.info(namespace, digest)) continue;
    const paths = [reference.path, ...otherSources(place, digest)];
    content.label(namespace, digest, { [labelOf(reference)]: paths.join(',') });
  }
}
