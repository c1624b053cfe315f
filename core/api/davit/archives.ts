import type * as api from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import { streamFrom } from '../../base/channel.ts';
import { DavitError } from '../../base/errors.ts';
import { nameOf } from '../../images/archive/naming.ts';
import type { Descriptor, Images } from '../../images/images.ts';
import { HOST_PLATFORM } from '../../images/platform.ts';
import { formatReference, parseReference, tryParseReference } from '../../images/reference.ts';
import { namespaceOf } from '../../services/namespace.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import type { DavitParts } from './parts.ts';

const DEFAULT_BASE_NAME = 'imported';

/** An image that is asked for by id goes without a name. */
function lookUp(images: Images, namespace: string, given: string): { name?: string; target: Descriptor } {
  const reference = tryParseReference(given);
  const complete = reference ? formatReference(reference) : given;
  const found =
    images.names.get(namespace, given) ??
    images.names.get(namespace, complete) ??
    images.find(namespace, given);
  if (found) return found;
  const fault = `there is no image ${JSON.stringify(given)} in namespace ${namespace}`;
  throw new DavitError('NotFound', `${fault}; see davit images ls`);
}

export function archiveHandlers({ images }: DavitParts): Handlers<typeof api.ImagesService> {
  return {
    async *import(requests, context) {
      const { importArchive } = await import('../../images/archive/import.ts');
      const pieces = requests[Symbol.asyncIterator]();
      const first = await pieces.next();
      const base: string = first.value?.baseName || DEFAULT_BASE_NAME;
      if (!tryParseReference(`${base}:tag`)) {
        throw new DavitError('InvalidArgument', '--base-name must be an image name with no tag or digest');
      }
      async function* bytes(): AsyncGenerator<Uint8Array> {
        for (let next = first; !next.done; next = await pieces.next()) yield next.value.data;
      }
      const namesFor = (entry: Descriptor): string[] => [
        formatReference(parseReference(nameOf(entry, base) ?? `${base}@${entry.digest}`)),
      ];
      const unpacks = [{ platform: HOST_PLATFORM, snapshotter: '' }];
      const imported = await images.withWorkspace(namespaceOf(context), context.signal, (space) =>
        importArchive(space, bytes(), { platforms: [HOST_PLATFORM], unpacks, namesFor }),
      );
      for (const { name, target } of imported) yield { name, digest: target.digest };
    },
    export: ({ references }, context) =>
      streamFrom<Init<api.ArchivePiece>>(async (send) => {
        const { exportArchive } = await import('../../images/archive/export.ts');
        const namespace = namespaceOf(context);
        await images.withWorkspace(namespace, context.signal, (space) =>
          exportArchive(space, {
            images: [...new Set(references)].map((given) => lookUp(images, namespace, given)),
            platforms: 'stored',
            write: (data) => send({ data }),
          }),
        );
      }),
  };
}
