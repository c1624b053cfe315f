import { ImageService, RuntimeService } from '../../../proto/gen/cri.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import { containerHandlers } from './containers.ts';
import { execSyncHandlers } from './exec-sync.ts';
import { imageHandlers } from './images.ts';
import { nodeHandlers } from './node.ts';
import type { CriParts } from './parts.ts';
import { podHandlers } from './pods.ts';

export function criServices(parts: CriParts): Implementation[] {
  return [
    implement(RuntimeService, {
      ...nodeHandlers(parts),
      ...podHandlers(parts),
      ...containerHandlers(parts),
      ...execSyncHandlers(parts),
    }),
    implement(ImageService, imageHandlers(parts)),
  ];
}
