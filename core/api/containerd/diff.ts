import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { type DiffRequest, DiffService } from '../../../proto/gen/containerd/diff.ts';
import type { Mount as WireMount } from '../../../proto/gen/containerd/mount.ts';
import { DavitError, wrap } from '../../base/errors.ts';
import type { BlobInfo } from '../../content/content.ts';
import { blob } from '../../images/gc/labels.ts';
import { applyLayer } from '../../images/layers/apply.ts';
import type { Mount } from '../../linux/mount.ts';
import { namespaceOf } from '../../services/namespace.ts';
import { mountsFromWire } from '../../services/snapshot-wire.ts';
import { type CallContext, type Implementation, implement } from '../../ttrpc/service.ts';
import { checkedLabels } from './labels.ts';
import { leaseResource } from './lease.ts';
import type { ContainerdParts } from './parts.ts';

const PLAIN = 'application/vnd.oci.image.layer.v1.tar';
const GZIP = `${PLAIN}+gzip`;
const WRITABLE_TYPES = [PLAIN, GZIP, 'application/vnd.docker.image.rootfs.diff.tar.gzip'];
const DIFF_ID_LABEL = 'containerd.io/uncompressed';

/** The next start unmounts whatever a crash leaves here. */
const tempDirOf = ({ paths }: ContainerdParts): string => join(paths.stateDir, 'unpack');

function required(field: string, mounts: WireMount[]): Mount[] {
  if (mounts.length === 0) throw new DavitError('InvalidArgument', `${field} needs at least one mount`);
  return mountsFromWire(mounts);
}

async function storeDiff(
  parts: ContainerdParts,
  request: DiffRequest,
  context: CallContext,
): Promise<BlobInfo> {
  const { content, images } = parts;
  const namespace = namespaceOf(context);
  const labels = checkedLabels(request.labels);
  const sides = {
    left: request.left.length > 0 ? mountsFromWire(request.left) : [],
    right: required('right', request.right),
  };
  const { compareMounts } = await import('../../images/diff/compare.ts');
  const ref = request.ref || `diff-${randomUUID()}`;
  const writer = await content.writer(namespace, ref);
  try {
    await writer.restart();
    const diffId = await compareMounts({
      ...sides,
      gzip: request.mediaType !== PLAIN,
      latest: Number(request.sourceDateEpoch?.seconds ?? Number.POSITIVE_INFINITY),
      tempDir: tempDirOf(parts),
      signal: context.signal,
      write: (chunk) => writer.write(chunk),
    });
    leaseResource(images, context, blob(writer.digest));
    const { digest } = await writer.commit();
    return content.label(namespace, digest, { ...labels, [DIFF_ID_LABEL]: diffId });
  } catch (error) {
    await writer.close();
    content.abort(namespace, ref);
    throw wrap('compare the mounts', error);
  }
}

export function diffService(parts: ContainerdParts): Implementation {
  return implement(DiffService, {
    async apply({ diff, mounts }, context) {
      if (!diff) throw new DavitError('InvalidArgument', 'the request names no layer');
      const namespace = namespaceOf(context);
      const hold = parts.images.leases.hold(namespace);
      hold.add(blob(diff.digest));
      try {
        const { diffId, size } = await applyLayer({
          mounts: required('mounts', mounts),
          blobPath: parts.content.path(namespace, diff.digest),
          tempDir: tempDirOf(parts),
          signal: context.signal,
        });
        return { applied: { mediaType: PLAIN, digest: diffId, size: BigInt(size) } };
      } catch (error) {
        throw wrap(`apply layer ${diff.digest}`, error);
      } finally {
        hold.release();
      }
    },
    async diff(request, context) {
      const mediaType = request.mediaType || GZIP;
      if (!WRITABLE_TYPES.includes(mediaType)) {
        throw new DavitError(
          'Unimplemented',
          `cannot write ${JSON.stringify(mediaType)}; use ${GZIP} or ${PLAIN}`,
        );
      }
      const { digest, size } = await storeDiff(parts, request, context);
      return { diff: { mediaType, digest, size: BigInt(size) } };
    },
  });
}
