import { createHash } from 'node:crypto';
import { PassThrough } from 'node:stream';
import {
  type ContentService,
  WriteAction,
  type WriteRequest,
  type WriteResponse,
} from '../../../proto/gen/containerd/content.ts';
import type { Init } from '../../../proto/runtime.ts';
import { codeOf, DavitError } from '../../base/errors.ts';
import { parseDigest } from '../../content/digest.ts';
import { ROOT_LABEL, rootLabel } from '../../images/gc/labels.ts';
import type { Client } from '../../ttrpc/service.ts';

export interface IngestJob {
  ref: string;
  digest?: string;
  size?: number;
  /** The whole blob, also when the ingest already holds its start. */
  source: AsyncIterable<Buffer>;
}

/** The daemon wants no bytes of a blob that it has, so they are checked here. */
async function checkInput({ digest, size, source }: IngestJob, algorithm: string): Promise<void> {
  const hash = createHash(algorithm);
  let length = 0;
  for await (const chunk of source) {
    hash.update(chunk);
    length += chunk.length;
  }
  if (length !== (size ?? length))
    throw new DavitError('FailedPrecondition', `unexpected size: got ${length} bytes, not ${size}`);
  const actual = `${algorithm}:${hash.digest('hex')}`;
  if (actual !== digest)
    throw new DavitError('FailedPrecondition', `unexpected digest: got ${actual}, not ${digest}`);
}

/** Stores a blob, marked so that it is never collected, and returns its digest. */
export async function ingest(content: Client<typeof ContentService>, job: IngestJob): Promise<string> {
  const { ref, digest: expected, size, source } = job;
  const algorithm = expected ? parseDigest(expected).algorithm : 'sha256';
  const hash = createHash(algorithm);
  const digestSoFar = (): string => `${algorithm}:${hash.copy().digest('hex')}`;
  const labels = rootLabel();
  const requests = new PassThrough({ objectMode: true });
  const responses = content.write(requests)[Symbol.asyncIterator]();
  const exchange = async (request: Init<WriteRequest>): Promise<WriteResponse> => {
    requests.write(request);
    return (await responses.next()).value;
  };
  const quoted = JSON.stringify(ref);
  const otherBytes = (): DavitError =>
    new DavitError(
      'FailedPrecondition',
      `the input does not start with what ingest ${quoted} holds; use another ref, or drop it with davit content rm`,
    );
  let held: WriteResponse | undefined;
  try {
    held = await exchange({ action: WriteAction.STAT, ref, expected, total: BigInt(size ?? 0) });
    let offset = 0;
    for await (const chunk of source) {
      const known = chunk.subarray(0, Math.max(0, Number(held.offset) - offset));
      hash.update(known);
      offset += known.length;
      if (known.length > 0 && offset === Number(held.offset) && digestSoFar() !== held.digest)
        throw otherBytes();
      const data = chunk.subarray(known.length);
      if (data.length === 0) continue;
      if (offset + data.length > (size ?? Infinity)) {
        // What an earlier call left may still be good. The writer must close before the ingest can go.
        if (held.offset === 0n) {
          requests.end();
          await responses.next();
          await content.abort({ ref }).catch(() => {});
        }
        throw new DavitError('FailedPrecondition', `unexpected size: got over ${size} bytes`);
      }
      await exchange({ action: WriteAction.WRITE, offset: BigInt(offset), data });
      hash.update(data);
      offset += data.length;
    }
    if (offset < held.offset) throw otherBytes();
    return (await exchange({ action: WriteAction.COMMIT, offset: BigInt(offset), labels })).digest;
  } catch (error) {
    if (codeOf(error) !== 'AlreadyExists') throw error;
    if (!held) await checkInput(job, algorithm);
    const digest = expected ?? digestSoFar();
    await content.update({
      info: { digest, labels },
      updateMask: { paths: [`labels.${ROOT_LABEL}`] },
    });
    return digest;
  } finally {
    requests.end();
  }
}
