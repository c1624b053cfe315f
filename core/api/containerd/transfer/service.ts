import { TransferService } from '../../../../proto/gen/containerd/transfer.ts';
import { namespaceOf } from '../../../services/namespace.ts';
import { type Implementation, implement } from '../../../ttrpc/service.ts';
import type { ContainerdParts } from '../parts.ts';
import { Reporter } from './progress.ts';
import { findStream, type Stream } from './streams.ts';

export function transferService(parts: ContainerdParts): Implementation {
  const { images, snapshots } = parts;
  return implement(TransferService, {
    async transfer(request, context) {
      const { transfer } = await import('./pairs.ts');
      const namespace = namespaceOf(context);
      const defaultSnapshotter = snapshots.defaultIn(namespace);
      const used: Stream[] = [];
      const stream = (id: string): Stream => {
        const found = findStream(parts, namespace, id);
        used.push(found);
        return found;
      };
      const progressId = request.options?.progressStream;
      const progress = new Reporter(progressId ? stream(progressId) : undefined);
      try {
        await transfer(
          { images, namespace, signal: context.signal, progress, defaultSnapshotter, stream },
          request,
        );
        return {};
      } finally {
        await progress.end();
        for (const each of used) each.close();
      }
    },
  });
}
