import type { Implementation } from '../../ttrpc/service.ts';
import { containersService } from './containers.ts';
import { contentService } from './content/index.ts';
import { diffService } from './diff.ts';
import { eventsService } from './events.ts';
import { imagesService } from './images.ts';
import { introspectionService } from './introspection.ts';
import { leasesService } from './leases.ts';
import { namespacesService } from './namespaces.ts';
import type { ContainerdParts } from './parts.ts';
import { snapshotsService } from './snapshots.ts';
import { tasksService } from './tasks.ts';
import { transferService } from './transfer/service.ts';
import { streamingService } from './transfer/streams.ts';
import { versionService } from './version.ts';

const SERVICES: ((parts: ContainerdParts) => Implementation)[] = [
  // One line for each service.
  eventsService,
  namespacesService,
  streamingService,
  transferService,
  versionService,
  containersService,
  tasksService,
  contentService,
  imagesService,
  leasesService,
  snapshotsService,
  diffService,
];

export function containerdServices(parts: ContainerdParts): Implementation[] {
  const served = SERVICES.map((service) => service(parts));
  return [...served, introspectionService(parts, served)];
}
