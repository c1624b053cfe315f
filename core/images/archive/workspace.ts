import type { ContentStore } from '../../content/content.ts';
import type { Store } from '../../store/store.ts';
import type { Hold } from '../gc/leases.ts';
import type { Names } from '../names.ts';
import type { Descriptor } from '../oci.ts';
import type { Reference } from '../reference.ts';
import type { Unpacker } from '../unpacker.ts';

/** What an import or an export works with. Whatever it adds to `hold` is safe from collection until it ends. */
export interface Workspace {
  namespace: string;
  store: Store;
  content: ContentStore;
  names: Names;
  unpacker: Unpacker;
  /** The namespace's default. */
  snapshotter: string;
  /** Moves a tag here. An image that had it stays under its digest. */
  retag(reference: Reference, target: Descriptor): void;
  hold: Hold;
  signal: AbortSignal;
}
