import type { ContentStore } from '../../content/content.ts';
import type { Store } from '../../store/store.ts';
import type { Hold } from '../gc/leases.ts';
import type { Names } from '../names.ts';
import type { Unpacker } from '../unpacker.ts';

/** What an import or an export works with. Whatever it adds to `hold` is safe from collection until it ends. */
export interface Workspace {
  namespace: string;
  store: Store;
  content: ContentStore;
  names: Names;
  unpacker: Unpacker;
  hold: Hold;
  signal: AbortSignal;
}
