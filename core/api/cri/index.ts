import { ImageService, RuntimeService } from '../../../proto/gen/cri.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import { containerHandlers } from './containers.ts';
import { eventHandlers } from './events.ts';
import { execSyncHandlers } from './exec-sync.ts';
import { imageHandlers } from './images.ts';
import { metricHandlers } from './metrics.ts';
import { nodeHandlers } from './node.ts';
import type { CriParts } from './parts.ts';
import { podHandlers } from './pods.ts';
import { statsHandlers } from './stats.ts';
import { withImageStreams, withRuntimeStreams } from './streamed-lists.ts';
import { streamingHandlers } from './streaming.ts';

export function criServices(parts: CriParts): Implementation[] {
  return [
    implement(
      RuntimeService,
      withRuntimeStreams({
        ...nodeHandlers(parts),
        ...podHandlers(parts),
        ...containerHandlers(parts),
        ...execSyncHandlers(parts),
        ...streamingHandlers(parts),
        ...statsHandlers(parts),
        ...metricHandlers(parts),
        ...eventHandlers(parts),
      }),
    ),
    implement(ImageService, withImageStreams(imageHandlers(parts))),
  ];
}
