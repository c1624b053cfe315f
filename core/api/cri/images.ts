import type * as cri from '../../../proto/gen/cri.ts';
import type { Init } from '../../../proto/runtime.ts';
import { DavitError } from '../../base/errors.ts';
import { stringifyJson } from '../../base/json.ts';
import { nowNanos } from '../../base/time.ts';
import type { Credentials, Image } from '../../images/images.ts';
import { parseReference, registryOf } from '../../images/reference.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import { CRI_NAMESPACE, type CriParts, requireField } from './parts.ts';

function describe({ id, repoTags, repoDigests, size, config }: Image): Init<cri.Image> {
  const [user = ''] = (config.config?.User ?? '').split(':');
  const identity = /^\d{1,18}$/.test(user) ? { uid: { value: BigInt(user) } } : { username: user };
  return { id, repoTags, repoDigests, size: BigInt(size), ...identity };
}

/** Those meant for another registry are not sent. */
function credentials(name: string, config: cri.AuthConfig): Credentials {
  if (config.serverAddress && registryOf(config.serverAddress) !== registryOf(parseReference(name).host))
    return {};
  if (config.username || !config.auth) return config;
  const [username = '', ...password] = Buffer.from(config.auth, 'base64').toString().split(':');
  if (password.length === 0) {
    throw new DavitError('InvalidArgument', 'auth.auth must be USER:PASSWORD in base64');
  }
  return { ...config, username, password: password.join(':') };
}

export function imageHandlers({ images, paths, runtimes }: CriParts): Handlers<typeof cri.ImageService> {
  const find = (spec?: cri.ImageSpec): Image | undefined =>
    images.find(CRI_NAMESPACE, requireField(spec, 'image').image);
  return {
    listImages({ filter }) {
      const selected = filter?.image?.image ? [find(filter.image) ?? []].flat() : images.list(CRI_NAMESPACE);
      return { images: selected.map(describe) };
    },
    imageStatus({ image: spec, verbose }) {
      const image = find(spec);
      if (!image) return {};
      return {
        image: describe(image),
        info: verbose ? { info: stringifyJson({ imageSpec: image.config }) } : undefined,
      };
    },
    async pullImage({ image, auth }, { signal }) {
      const { image: name, runtimeHandler } = requireField(image, 'image');
      // Every handler runs the same images, but CRI wants an unknown one refused.
      if (runtimeHandler) runtimes.inNamespace(CRI_NAMESPACE, runtimeHandler);
      const pulled = await images.pull(CRI_NAMESPACE, name, {
        auth: auth && credentials(name, auth),
        signal,
      });
      return { imageRef: pulled.id };
    },
    async removeImage({ image: spec }) {
      const image = find(spec);
      if (image) await images.remove(CRI_NAMESPACE, image.id);
      return {};
    },
    async imageFsInfo() {
      const { bytes, inodes } = await images.usage();
      const usage = {
        timestamp: nowNanos(),
        fsId: { mountpoint: paths.dataDir },
        usedBytes: { value: BigInt(bytes) },
        inodesUsed: { value: BigInt(inodes) },
      };
      // The list for containers is only for a runtime that keeps them apart from images.
      return { imageFilesystems: [usage] };
    },
  };
}
