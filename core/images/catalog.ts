import { codeOf } from '../base/errors.ts';
import type { Logger } from '../base/log.ts';
import type { ContentStore } from '../content/content.ts';
import { isDigest } from '../content/digest.ts';
import { linksOf } from './gc/labels.ts';
import type { Names } from './names.ts';
import type { Descriptor, ImageConfig } from './oci.ts';
import { formatReference, tryParseReference } from './reference.ts';
import { readTree } from './tree.ts';

/** All the names that lead to one config. Shared between callers: do not change it. */
export interface Image {
  /** The config's digest. */
  id: string;
  repoTags: string[];
  repoDigests: string[];
  /** Of its blobs, as downloaded. */
  size: number;
  target: Descriptor;
  config: ImageConfig;
}

interface Summary {
  facts: Pick<Image, 'id' | 'size' | 'config'>;
  /** The digests that it was made from. */
  blobs: string[];
}

interface View {
  byId: Map<string, Image>;
  byName: Map<string, Image>;
  /** By target digest. Carried over to the next view, so that a change reads only what is new. */
  summaries: Map<string, Summary>;
  stale: boolean;
}

/** The images of each namespace, as a cached view over the stored names. */
export class Catalog {
  readonly #names: Names;
  readonly #content: ContentStore;
  readonly #log: Logger;
  readonly #views = new Map<string, View>();

  constructor({ names, content, log }: { names: Names; content: ContentStore; log: Logger }) {
    this.#names = names;
    this.#content = content;
    this.#log = log;
  }

  /** Call it when a name has changed, or with the blobs that came or went. */
  invalidate(namespace: string, digests: string[] = []): void {
    const view = this.#views.get(namespace);
    if (!view) return;
    view.stale = true;
    if (digests.length === 0) return;
    const changed = new Set(digests);
    for (const [target, { blobs }] of view.summaries) {
      if (blobs.some((digest) => changed.has(digest))) view.summaries.delete(target);
    }
  }

  list(namespace: string): Image[] {
    return [...this.#view(namespace).byId.values()];
  }

  /** A name wins over an id prefix that is spelled the same. */
  find(namespace: string, nameOrId: string): Image | undefined {
    const { byId, byName } = this.#view(namespace);
    const exact = byId.get(nameOrId) ?? byName.get(nameOrId);
    if (exact) return exact;
    const reference = tryParseReference(nameOrId);
    const named = reference && byName.get(formatReference(reference));
    const hex = /^(?:sha256:)?([0-9a-f]+)$/.exec(nameOrId)?.[1];
    if (named || !hex) return named;
    const matches = [...byId.values()].filter(({ id }) => id.startsWith(hex, 'sha256:'.length));
    return matches.length === 1 ? matches[0] : undefined;
  }

  /** The stored names that lead to an image. */
  namesOf(namespace: string, id: string): string[] {
    const { byName } = this.#view(namespace);
    return this.#names.list(namespace).flatMap(({ name }) => (byName.get(name)?.id === id ? [name] : []));
  }

  #view(namespace: string): View {
    const old = this.#views.get(namespace);
    if (old && !old.stale) return old;
    const view: View = { byId: new Map(), byName: new Map(), summaries: new Map(), stale: false };
    for (const { name, target } of this.#names.list(namespace)) {
      const summary = old?.summaries.get(target.digest) ?? this.#summarize(namespace, name, target);
      if (!summary) continue;
      view.summaries.set(target.digest, summary);
      const image = view.byId.get(summary.facts.id) ?? {
        ...summary.facts,
        target,
        repoTags: [],
        repoDigests: [],
      };
      view.byId.set(image.id, image);
      view.byName.set(name, image);
      const reference = isDigest(name) ? undefined : tryParseReference(name);
      if (!reference) continue;
      if (!reference.digest) image.repoTags.push(name);
      const pinned = formatReference({ ...reference, digest: target.digest });
      if (!image.repoDigests.includes(pinned)) image.repoDigests.push(pinned);
      view.byName.set(pinned, image);
    }
    if (view.byId.size > 0) this.#views.set(namespace, view);
    else this.#views.delete(namespace);
    return view;
  }

  /** Clients may name anything: an artifact, another platform's image, content that is not there. */
  #summarize(namespace: string, name: string, target: Descriptor): Summary | undefined {
    try {
      const { documents, config, layers, settings } = readTree(this.#content, namespace, target);
      const blobs = [...documents.map(({ descriptor }) => descriptor), config, ...layers];
      // A client need not keep the layers that it has unpacked.
      const links = linksOf(this.#content.info(namespace, config.digest)?.labels ?? {});
      const unpacked = links.some(({ type }) => type !== 'content');
      if (!unpacked && layers.some(({ digest }) => !this.#content.info(namespace, digest))) return undefined;
      const size = blobs.reduce((sum, blob) => sum + blob.size, 0);
      return {
        facts: { id: config.digest, config: settings, size },
        blobs: blobs.map(({ digest }) => digest),
      };
    } catch (err) {
      const level = codeOf(err) === 'DataLoss' ? 'warn' : 'debug';
      this.#log[level]({ err, namespace, name }, 'an image cannot be read and is left out; pull it again');
      return undefined;
    }
  }
}
