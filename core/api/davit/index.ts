import { ContainersService, ImagesService, PluginsService } from '../../../proto/gen/davit.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import { archiveHandlers } from './archives.ts';
import { containerHandlers } from './containers.ts';
import { fetchHandlers } from './content.ts';
import { imageHandlers } from './images.ts';
import type { DavitParts } from './parts.ts';
import { pluginHandlers } from './plugins.ts';

export function davitServices(parts: DavitParts): Implementation[] {
  return [
    implement(ContainersService, containerHandlers(parts)),
    implement(ImagesService, { ...imageHandlers(parts), ...fetchHandlers(parts), ...archiveHandlers(parts) }),
    implement(PluginsService, pluginHandlers(parts)),
  ];
}
