import { definePlugin, type Plugin, prefixed } from 'davit/sdk';
import { claimsParts } from './claims/index.ts';
import { publish, setStatus, unpublish } from './objects/drivers.ts';
import { kindsOf } from './objects/kinds.ts';
import { Store } from './objects/store.ts';

export function draPlugin(store: Store = new Store(prefixed('/var/lib/davit/plugins/dra'))): Plugin {
  const { hooks, queries } = claimsParts(store);
  return definePlugin({
    name: 'dra',
    index: '40',
    ...hooks,
    kinds: kindsOf(store),
    queries: {
      ...queries,
      publish: ({ input, signal }) => publish(store, input, signal),
      unpublish: ({ input }) => unpublish(store, input),
      status: ({ input }) => setStatus(store, input),
    },
  });
}
