import type { Implementation } from '../../ttrpc/service.ts';
import { contentService } from './content/index.ts';
import { imagesService } from './images.ts';
import { leasesService } from './leases.ts';
import type { ContainerdParts } from './parts.ts';
import { versionService } from './version.ts';

const SERVICES: ((parts: ContainerdParts) => Implementation)[] = [
  // One line for each service.
  versionService,
  contentService,
  imagesService,
  leasesService,
];

export function containerdServices(parts: ContainerdParts): Implementation[] {
  return SERVICES.map((service) => service(parts));
}
