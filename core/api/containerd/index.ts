import type { Implementation } from '../../ttrpc/service.ts';
import type { ContainerdParts } from './parts.ts';
import { versionService } from './version.ts';

const SERVICES: ((parts: ContainerdParts) => Implementation)[] = [
  // One line for each service.
  versionService,
];

export function containerdServices(parts: ContainerdParts): Implementation[] {
  return SERVICES.map((service) => service(parts));
}
