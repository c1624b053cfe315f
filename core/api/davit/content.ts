import type * as api from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import { streamFrom } from '../../base/channel.ts';
import { wrap } from '../../base/errors.ts';
import { parsePlatform } from '../../images/platform.ts';
import { formatReference, parseReference } from '../../images/reference.ts';
import { namespaceOf } from '../../services/namespace.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import { pullWithProgress } from './images.ts';
import type { DavitParts } from './parts.ts';

/** Well under what one ttrpc message holds. */
const PIECE_BYTES = 1024 * 1024;

export function fetchHandlers({ images }: DavitParts): Handlers<typeof api.ImagesService> {
  return {
    fetch: ({ reference, login: auth, platform, allPlatforms }, context) =>
      streamFrom<Init<api.PullResponse>>(async (send) => {
        const call = { namespace: namespaceOf(context), reference, auth, signal: context.signal, send };
        const extent = {
          platform: platform ? parsePlatform(platform) : undefined,
          allPlatforms,
          unpack: false,
        };
        await send({ image: { id: (await pullWithProgress(images, { ...call, ...extent })).id } });
      }),
    async *fetchObject({ reference: name, login: auth }, { signal }) {
      const reference = parseReference(name);
      try {
        for await (const bytes of images.fetchObject({ reference, auth }, signal)) {
          for (let at = 0; at < bytes.length; at += PIECE_BYTES)
            yield { data: bytes.subarray(at, at + PIECE_BYTES) };
        }
      } catch (error) {
        throw wrap(`fetch ${formatReference(reference)}`, error);
      }
    },
  };
}
