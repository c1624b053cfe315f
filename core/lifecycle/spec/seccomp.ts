import { isAbsolute } from 'node:path';
import {
  type LinuxContainerSecurityContext,
  SecurityProfile_ProfileType as ProfileType,
} from '../../../proto/gen/cri.ts';
import { parseJsonDocument } from '../../base/documents.ts';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import type { Seccomp } from '../../base/oci-spec.ts';
import { readTextFile } from '../../base/text.ts';
import { defaultSeccomp } from './seccomp-default.ts';

function readProfile(path: string): Seccomp {
  const text = isAbsolute(path) ? unlessMissing(() => readTextFile(path)) : undefined;
  if (text === undefined)
    throw new DavitError('InvalidArgument', `seccomp profile ${JSON.stringify(path)}: no such absolute path`);
  const profile = parseJsonDocument(text, path) as Partial<Seccomp> | null;
  if (typeof profile?.defaultAction !== 'string')
    throw new DavitError('InvalidArgument', `${path}: defaultAction is required`);
  return profile as Seccomp;
}

/** As CRI lays down, a container that names no profile is unconfined. */
export function seccompFor(
  security: LinuxContainerSecurityContext,
  capabilities: string[],
): Seccomp | undefined {
  const { seccomp, seccompProfilePath: legacy } = security;
  if (security.privileged || seccomp?.profileType === ProfileType.Unconfined) return undefined;
  if (seccomp?.profileType === ProfileType.Localhost)
    return readProfile(seccomp.localhostRef.replace(/^localhost\//, ''));
  if (seccomp || legacy === 'runtime/default' || legacy === 'docker/default')
    return defaultSeccomp(capabilities);
  if (legacy.startsWith('localhost/')) return readProfile(legacy.slice('localhost/'.length));
  if (legacy === '' || legacy === 'unconfined') return undefined;
  throw new DavitError(
    'InvalidArgument',
    `seccomp profile ${JSON.stringify(legacy)}: write runtime/default, unconfined or localhost/PATH`,
  );
}
