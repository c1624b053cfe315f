import type { ImageStore } from '../../../../proto/gen/containerd/transfer-types.ts';
import { DavitError } from '../../../base/errors.ts';
import type { Images } from '../../../images/images.ts';
import type { ImageName } from '../../../images/names.ts';
import type { Descriptor, Platform } from '../../../images/oci.ts';
import { HOST_PLATFORM } from '../../../images/platform.ts';
import type { Reporter } from './progress.ts';
import type { Stream } from './streams.ts';

/** One call of Transfer. */
export interface Job {
  images: Images;
  namespace: string;
  signal: AbortSignal;
  progress: Reporter;
  defaultSnapshotter: string;
  /** It is closed when the transfer ends. */
  stream(id: string): Stream;
}

export function unsupported(what: string): DavitError {
  return new DavitError('Unimplemented', `${what} is not supported`);
}

export function storedImage({ images, namespace }: Job, name: string): ImageName {
  const image = images.names.get(namespace, name);
  if (image) return image;
  throw new DavitError(
    'NotFound',
    `image ${JSON.stringify(name)} is not in namespace ${namespace}; see ctr images ls`,
  );
}

export function unpacksOf(job: Job, { unpacks }: ImageStore): { platform: Platform; snapshotter: string }[] {
  return unpacks.map(({ platform = HOST_PLATFORM, snapshotter }) => ({
    platform,
    snapshotter: snapshotter || job.defaultSnapshotter,
  }));
}

/** What a destination calls the thing that was transferred. */
export function namesOf({ name, extraReferences }: ImageStore, { digest }: Descriptor): string[] {
  const extra = extraReferences.flatMap((reference) => {
    if (reference.addDigest) return `${reference.name}@${digest}`;
    return reference.isPrefix ? [] : reference.name;
  });
  return [name, ...extra].filter(Boolean);
}
