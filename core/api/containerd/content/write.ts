import {
  WriteAction,
  type WriteRequest,
  type WriteResponse,
} from '../../../../proto/gen/containerd/content.ts';
import type { Init } from '../../../../proto/runtime.ts';
import { DavitError } from '../../../base/errors.ts';
import type { BlobWriter } from '../../../content/content.ts';
import { parseDigest } from '../../../content/digest.ts';
import type { Expected } from '../../../content/writer.ts';
import { blob } from '../../../images/gc/labels.ts';
import { namespaceOf } from '../../../services/namespace.ts';
import { timestampOfMillis } from '../../../services/timestamp.ts';
import type { CallContext } from '../../../ttrpc/service.ts';
import { checkedLabels } from '../labels.ts';
import { leaseResource } from '../lease.ts';
import type { ContainerdParts } from '../parts.ts';

/** Any request may say what is expected, and the latest counts. */
function expectation({ expected, total }: WriteRequest, earlier: Expected): Expected {
  if (expected) parseDigest(expected);
  return { digest: expected || earlier.digest, size: total > 0n ? Number(total) : earlier.size };
}

async function append(writer: BlobWriter, { offset, data }: WriteRequest): Promise<void> {
  if (offset === 0n && writer.offset > 0) await writer.restart();
  if (Number(offset) !== writer.offset) {
    throw new DavitError(
      'OutOfRange',
      `a write at ${offset} must be at ${writer.offset}, or at 0 to start over`,
    );
  }
  if (data.length > 0) await writer.write(data);
}

export async function* write(
  { content, images }: ContainerdParts,
  requests: AsyncIterable<WriteRequest>,
  context: CallContext,
): AsyncGenerator<Init<WriteResponse>> {
  const namespace = namespaceOf(context);
  let writer: BlobWriter | undefined;
  let expected: Expected = {};

  // The client goes on to use a blob that it is told exists, so that one joins its lease too.
  const refuseKnown = async (digest: string | undefined): Promise<void> => {
    if (!digest || !content.has(namespace, digest)) return;
    leaseResource(images, context, blob(digest));
    await writer?.discard();
    throw new DavitError('AlreadyExists', `blob ${digest} already exists`);
  };

  const commit = async (ingest: BlobWriter, request: WriteRequest): Promise<void> => {
    const labels = checkedLabels(request.labels);
    const digest = expected.digest ?? ingest.digest;
    if ((expected.size ?? ingest.offset) === ingest.offset) await refuseKnown(digest);
    leaseResource(images, context, blob(digest));
    // All the bytes for a digest, and yet not that digest, are corrupt. Anything else may still be completed.
    const keepIfRefused = !ingest.status.expected.digest || ingest.offset < (expected.size ?? 0);
    await ingest.commit({ ...expected, labels, keepIfRefused });
  };

  try {
    for await (const request of requests) {
      const { action, ref } = request;
      expected = expectation(request, expected);
      await refuseKnown(request.expected);
      writer ??= await content.sharingWriter(namespace, ref, expected);
      if (action !== WriteAction.STAT) await append(writer, request);
      if (action === WriteAction.COMMIT) await commit(writer, request);
      yield {
        action,
        startedAt: timestampOfMillis(writer.status.startedAt),
        updatedAt: timestampOfMillis(writer.status.updatedAt),
        offset: BigInt(writer.offset),
        total: BigInt(expected.size ?? 0),
        digest: writer.digest,
      };
      if (action === WriteAction.COMMIT) return;
    }
  } finally {
    await writer?.close();
  }
}
