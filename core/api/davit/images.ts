import type * as api from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import { type Send, streamFrom } from '../../base/channel.ts';
import { DavitError } from '../../base/errors.ts';
import type { Image, Images, PullOptions, PullProgress } from '../../images/images.ts';
import { parsePlatform } from '../../images/platform.ts';
import type { PushProgress } from '../../images/push.ts';
import { namespaceOf } from '../../services/namespace.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import type { DavitParts } from './parts.ts';

const PROGRESS_INTERVAL_MS = 100;

interface PullCall extends PullOptions {
  namespace: string;
  reference: string;
  send: Send<{ progress: api.BlobProgress }>;
}

function describe({ id, repoTags, repoDigests, size }: Image): Init<api.Image> {
  return { id, tags: repoTags, digests: repoDigests, size: BigInt(size) };
}

/** Every change of phase is sent. Counts in between are dropped unless the client keeps up. */
function progressTo(send: PullCall['send']): (progress: PullProgress | PushProgress) => void {
  const latest = new Map<string, { phase: string; nextAt: number }>();
  return ({ digest, state: phase, offset, total }) => {
    const previous = latest.get(digest);
    if (previous?.phase === phase && performance.now() < previous.nextAt) return;
    const sent = { phase, nextAt: Number.POSITIVE_INFINITY };
    latest.set(digest, sent);
    send({ progress: { digest, phase, bytes: BigInt(offset), totalBytes: BigInt(total) } }).then(() => {
      sent.nextAt = performance.now() + PROGRESS_INTERVAL_MS;
    });
  };
}

export function pullWithProgress(
  images: Images,
  { namespace, reference, send, ...options }: PullCall,
): Promise<Image> {
  return images.pull(namespace, reference, { ...options, onProgress: progressTo(send) });
}

function existing(images: Images, namespace: string, reference: string): Image {
  const image = images.find(namespace, reference);
  if (image) return image;
  const problem = `there is no image ${JSON.stringify(reference)} in namespace ${namespace}`;
  throw new DavitError('NotFound', `${problem}; see davit images ls`);
}

async function remove(images: Images, namespace: string, reference: string): Promise<void> {
  // A name may lead to something that is no image here.
  if (!images.find(namespace, reference) && (await images.removeName(namespace, reference))) return;
  const quoted = JSON.stringify(reference);
  const image = existing(images, namespace, reference);
  const hex = (id: string): string => id.replace(/^sha256:/, '');
  if (hex(image.id).startsWith(hex(reference))) return images.remove(namespace, image.id);
  await images.removeName(namespace, reference);
  if (images.find(namespace, reference)?.id !== image.id) return;
  throw new DavitError(
    'FailedPrecondition',
    `image ${quoted} has other names; remove it by its id, ${image.id}`,
  );
}

export function imageHandlers({ images }: DavitParts): Handlers<typeof api.ImagesService> {
  return {
    pull: ({ reference, login: auth, platform, allPlatforms }, context) =>
      streamFrom<Init<api.PullResponse>>(async (send) => {
        const call = { namespace: namespaceOf(context), reference, signal: context.signal, send };
        const extent = { platform: platform ? parsePlatform(platform) : undefined, allPlatforms };
        await send({ image: describe(await pullWithProgress(images, { ...call, ...extent, auth })) });
      }),
    push: ({ reference, login: auth, platform, to }, context) =>
      streamFrom<Init<api.PushResponse>>(async (send) => {
        const { name, target, reduced } = await images.push(namespaceOf(context), reference, {
          to,
          auth,
          platform: platform ? parsePlatform(platform) : undefined,
          signal: context.signal,
          onProgress: progressTo(send),
        });
        await send({ pushed: { name, digest: target.digest, reduced } });
      }),
    tag({ reference, name }, context) {
      images.tag(namespaceOf(context), reference, name);
      return {};
    },
    async *list(_request, context) {
      yield* images.list(namespaceOf(context)).map(describe);
    },
    async unpack({ reference, snapshotter }, context) {
      const namespace = namespaceOf(context);
      return {
        snapshot: await images.unpack(namespace, existing(images, namespace, reference), snapshotter),
      };
    },
    async remove({ reference }, context) {
      await remove(images, namespaceOf(context), reference);
      return {};
    },
  };
}
