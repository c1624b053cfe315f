import { VersionService } from '../../../proto/gen/containerd/version.ts';
import { VERSION } from '../../base/package.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';

export function versionService(): Implementation {
  return implement(VersionService, { version: () => ({ version: VERSION, revision: 'davit' }) });
}
