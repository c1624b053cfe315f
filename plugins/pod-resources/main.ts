import { definePlugin, prefixed, runPlugin, serveGrpc } from 'davit/sdk';
import { LISTER } from './api.ts';
import { getAllocatableResources, getPod, listPods } from './lister.ts';

let listener: { close(): Promise<void> } | undefined;

void runPlugin(
  definePlugin({
    name: 'pod-resources',
    index: '80',
    config: { schema: { type: 'object', additionalProperties: false } },
    async configure(): Promise<void> {
      listener = await serveGrpc(prefixed('/var/lib/kubelet/pod-resources/kubelet.sock'), LISTER, {
        list: async (_request, { signal }) => ({ pods: await listPods(signal) }),
        get: async (request, { signal }) => ({ pod: await getPod(request, signal) }),
        getAllocatableResources: (_request, { signal }) => getAllocatableResources(signal),
      });
    },
    shutdown: () => listener?.close(),
  }),
);
