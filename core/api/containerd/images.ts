import type { Descriptor as WireDescriptor } from '../../../proto/gen/containerd/descriptor.ts';
import { ImageCreate, ImageDelete, ImageUpdate } from '../../../proto/gen/containerd/image-events.ts';
import * as wire from '../../../proto/gen/containerd/images.ts';
import type { Timestamp } from '../../../proto/gen/google/protobuf/timestamp.ts';
import type { Init } from '../../../proto/runtime.ts';
import { DavitError } from '../../base/errors.ts';
import { parseDigest } from '../../content/digest.ts';
import { EXPIRE_LABEL, imageName } from '../../images/gc/labels.ts';
import type { ImageName } from '../../images/names.ts';
import type { Descriptor } from '../../images/oci.ts';
import { namespaceOf } from '../../services/namespace.ts';
import { timestampOfMillis } from '../../services/timestamp.ts';
import { type CallContext, type Implementation, implement } from '../../ttrpc/service.ts';
import { packAny } from './any.ts';
import { compileFilters, type FieldReader } from './filters.ts';
import { checkedLabels, labelAt, updatedLabels } from './labels.ts';
import { leaseResource } from './lease.ts';
import type { ContainerdParts } from './parts.ts';

const ONE_ANNOTATION = 'annotations.';

function toWire({ name, labels, target, createdAt, updatedAt }: ImageName): Init<wire.Image> {
  const { mediaType, digest, size, annotations } = target;
  const times = { createdAt: timestampOfMillis(+createdAt), updatedAt: timestampOfMillis(+updatedAt) };
  return { name, labels, target: { mediaType, digest, size: BigInt(size), annotations }, ...times };
}

function checkedTarget(target: WireDescriptor | undefined): Descriptor {
  if (!target?.mediaType || target.size <= 0n) {
    throw new DavitError('InvalidArgument', "an image's target needs a media type, a digest and a size");
  }
  const { mediaType, digest, size, annotations } = target;
  parseDigest(digest);
  return { mediaType, digest, size: Number(size), annotations: { ...annotations } };
}

function named(image: wire.Image | undefined): wire.Image {
  if (image?.name) return image;
  throw new DavitError('InvalidArgument', 'an image needs a name');
}

function updatedTarget(old: Descriptor, { target }: wire.Image, paths: string[]): Descriptor {
  if (paths.length === 0 || paths.includes('target')) return checkedTarget(target);
  const asLabels = paths
    .filter((path) => path === 'annotations' || path.startsWith(ONE_ANNOTATION))
    .map((path) => path.replace('annotations', 'labels'));
  if (asLabels.length === 0) return old;
  return { ...old, annotations: updatedLabels(old.annotations ?? {}, target?.annotations ?? {}, asLabels) };
}

function fieldsOf({ name, labels, target }: ImageName): FieldReader {
  const { digest, mediaType: mediatype, size, annotations = {} } = target;
  return ([field, ...rest]) => {
    if (field === 'labels') return labelAt(labels, rest);
    if (field === 'annotations') return labelAt(annotations, rest);
    if (field === 'target') return labelAt({ digest, mediatype, size: String(size) }, rest);
    return field === 'name' ? name : undefined;
  };
}

/** Every change of a name is an event, whichever API made it. */
function publishChanges({ images, events }: ContainerdParts): void {
  images.names.watch(({ namespace, change, name, labels }) => {
    const codec = change === 'create' ? ImageCreate : ImageUpdate;
    const event = change === 'delete' ? packAny(ImageDelete, { name }) : packAny(codec, { name, labels });
    events.publish(namespace, `/images/${change}`, event);
  });
}

export function imagesService(parts: ContainerdParts): Implementation {
  const { images } = parts;
  const { names } = images;
  publishChanges(parts);

  const stored = (name: string, context: CallContext): ImageName => {
    const namespace = namespaceOf(context);
    const image = names.get(namespace, name);
    if (image) return image;
    throw new DavitError('NotFound', `there is no image ${JSON.stringify(name)} in namespace ${namespace}`);
  };

  const put = (
    image: Pick<ImageName, 'name' | 'target' | 'labels'>,
    epoch: Timestamp | undefined,
    context: CallContext,
  ): Init<wire.ImageResponse> => {
    // Any other name lasts until it is deleted, and so has no use for a lease.
    if (image.labels[EXPIRE_LABEL]) leaseResource(images, context, imageName(image.name));
    names.put(namespaceOf(context), image, epoch && Number(epoch.seconds) * 1000);
    return { image: toWire(stored(image.name, context)) };
  };

  return implement(wire.ImagesService, {
    get: ({ name }, context) => ({ image: toWire(stored(name, context)) }),
    list({ filters }, context) {
      const matches = compileFilters(filters);
      return {
        images: names
          .list(namespaceOf(context))
          .filter((image) => matches(fieldsOf(image)))
          .map(toWire),
      };
    },
    create({ image, sourceDateEpoch }, context) {
      const { name, labels, target } = named(image);
      const record = { name, labels: checkedLabels(labels), target: checkedTarget(target) };
      if (!names.get(namespaceOf(context), name)) return put(record, sourceDateEpoch, context);
      throw new DavitError('AlreadyExists', `image ${JSON.stringify(name)} already exists`);
    },
    update({ image, updateMask, sourceDateEpoch }, context) {
      const given = named(image);
      const old = stored(given.name, context);
      const paths = updateMask?.paths ?? [];
      const others = ['target', 'annotations', ...paths.filter((path) => path.startsWith(ONE_ANNOTATION))];
      const labels = updatedLabels(old.labels, given.labels, paths, others);
      const target = updatedTarget(old.target, given, paths);
      if (target.digest !== old.target.digest) images.collectAfterChange();
      return put({ name: old.name, labels, target }, sourceDateEpoch, context);
    },
    async delete({ name, sync, target }, context) {
      const { digest } = stored(name, context).target;
      if (target && target.digest !== digest) {
        throw new DavitError('NotFound', `image ${JSON.stringify(name)} now has another target, ${digest}`);
      }
      names.remove(namespaceOf(context), [name]);
      await images.collectAfterDelete(namespaceOf(context), sync);
      return {};
    },
  });
}
