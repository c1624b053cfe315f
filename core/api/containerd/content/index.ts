import { createReadStream } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import * as wire from '../../../../proto/gen/containerd/content.ts';
import { codeOf, DavitError } from '../../../base/errors.ts';
import type { BlobInfo } from '../../../content/content.ts';
import { parseDigest } from '../../../content/digest.ts';
import type { IngestStatus } from '../../../content/ingests.ts';
import { namespaceOf } from '../../../services/namespace.ts';
import { timestampOfMillis } from '../../../services/timestamp.ts';
import { type CallContext, type Implementation, implement } from '../../../ttrpc/service.ts';
import { compileFilters, type FieldReader } from '../filters.ts';
import { labelAt, updatedLabels } from '../labels.ts';
import type { ContainerdParts } from '../parts.ts';
import { write } from './write.ts';

const LIST_BATCH = 100;
const READ_BYTES = 1024 * 1024;
/** Go's client does not wait for its writer to close, so an abort may overtake that. */
const ABORT_WAIT = { tries: 50, pauseMs: 20 };

function infoToWire({ digest, size, labels, createdAt, updatedAt }: BlobInfo): wire.Info {
  const times = { createdAt: timestampOfMillis(createdAt), updatedAt: timestampOfMillis(updatedAt) };
  return { digest, size: BigInt(size), labels, ...times };
}

function statusToWire({ ref, offset, expected, startedAt, updatedAt }: IngestStatus): wire.Status {
  const times = { startedAt: timestampOfMillis(startedAt), updatedAt: timestampOfMillis(updatedAt) };
  return {
    ref,
    offset: BigInt(offset),
    total: BigInt(expected.size ?? 0),
    expected: expected.digest ?? '',
    ...times,
  };
}

function fieldsOf({ digest, size, labels }: BlobInfo): FieldReader {
  return ([field, ...rest]) => {
    if (field === 'labels') return labelAt(labels, rest);
    if (field === 'size') return String(size);
    return field === 'digest' ? digest : undefined;
  };
}

export function contentService(parts: ContainerdParts): Implementation {
  const { content, images } = parts;

  const infoOf = (digest: string, context: CallContext): BlobInfo => {
    parseDigest(digest);
    const namespace = namespaceOf(context);
    const info = content.info(namespace, digest);
    if (info && content.has(namespace, digest)) return info;
    throw new DavitError('NotFound', `there is no blob ${digest} in namespace ${namespace}`);
  };

  const statusOf = (ref: string, context: CallContext): IngestStatus => {
    const namespace = namespaceOf(context);
    const status = content.ingests(namespace).find((ingest) => ingest.ref === ref);
    if (status) return status;
    throw new DavitError('NotFound', `there is no ingest ${JSON.stringify(ref)} in namespace ${namespace}`);
  };

  return implement(wire.ContentService, {
    info: ({ digest }, context) => ({ info: infoToWire(infoOf(digest, context)) }),
    update({ info, updateMask }, context) {
      const { digest, labels: old } = infoOf(info?.digest ?? '', context);
      const labels = updatedLabels(old, info?.labels ?? {}, updateMask?.paths);
      const cleared = Object.fromEntries(Object.keys(old).map((key) => [key, '']));
      return { info: infoToWire(content.label(namespaceOf(context), digest, { ...cleared, ...labels })) };
    },
    async *list({ filters }, context) {
      const matches = compileFilters(filters);
      const all = content.list(namespaceOf(context)).filter((info) => matches(fieldsOf(info)));
      for (let start = 0; start < all.length; start += LIST_BATCH) {
        yield { info: all.slice(start, start + LIST_BATCH).map(infoToWire) };
      }
    },
    async delete({ digest }, context) {
      const namespace = namespaceOf(context);
      // A record whose file was lost can still be deleted.
      if (!content.info(namespace, digest)) infoOf(digest, context);
      content.remove(namespace, [digest]);
      images.collectAfterChange();
      return {};
    },
    async *read(request, context) {
      const { digest, size } = infoOf(request.digest, context);
      let offset = Math.max(0, Number(request.offset));
      if (offset > size) throw new DavitError('OutOfRange', `blob ${digest} has only ${size} bytes`);
      const end = request.size > 0n ? Math.min(size, offset + Number(request.size)) : size;
      if (offset === end) return;
      const range = { start: offset, end: end - 1, highWaterMark: READ_BYTES };
      for await (const data of createReadStream(content.path(namespaceOf(context), digest), range)) {
        yield { offset: BigInt(offset), data };
        offset += data.length;
      }
    },
    status: ({ ref }, context) => ({ status: statusToWire(statusOf(ref, context)) }),
    listStatuses({ filters }, context) {
      const matches = compileFilters(filters);
      const all = content.ingests(namespaceOf(context));
      const wanted = all.filter(({ ref }) => matches(([field]) => (field === 'ref' ? ref : undefined)));
      return { statuses: wanted.map(statusToWire) };
    },
    write: (requests, context) => write(parts, requests, context),
    async abort({ ref }, context) {
      statusOf(ref, context);
      for (let tries = 1; ; tries++) {
        try {
          content.abort(namespaceOf(context), ref);
          images.collectAfterChange();
          return {};
        } catch (error) {
          if (codeOf(error) !== 'Unavailable' || tries === ABORT_WAIT.tries) throw error;
          await setTimeout(ABORT_WAIT.pauseMs, undefined, { signal: context.signal });
        }
      }
    },
  });
}
