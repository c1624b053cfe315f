// The work that runs on a layer thread.
import { createHash } from 'node:crypto';
import { confined } from '../../linux/confine.ts';
import { writeChanges } from '../diff/write-changes.ts';
import { withDecompressed } from './decompress.ts';
import { extract, type Form } from './extract.ts';
import { MergedForm } from './merged-form.ts';
import { OverlayForm, settle, survey, type Unsettled } from './overlay-form.ts';
import { readTar } from './tar/reader.ts';

/** The digest and size of a layer's plain tar. */
export interface Applied {
  diffId: string;
  size: number;
}

interface Target {
  blobPath: string;
  root: string;
  /** The diff id's hash. */
  algorithm: string;
}

function apply(
  { blobPath, root, algorithm }: Target,
  form: Form,
  checkCanceled: () => void,
): Promise<Applied> {
  const hash = createHash(algorithm);
  let size = 0;
  async function* measured(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      checkCanceled();
      hash.update(chunk);
      size += chunk.length;
      yield chunk;
    }
  }
  return withDecompressed(blobPath, async (chunks) => {
    await confined(root, () => extract(readTar(measured(chunks)), form));
    return { diffId: `${algorithm}:${hash.digest('hex')}`, size };
  });
}

export const jobs = {
  writeChanges,

  applyMerged(target: Target, checkCanceled: () => void): Promise<Applied> {
    return apply(target, new MergedForm(), checkCanceled);
  },

  async applyOverlay(target: Target, checkCanceled: () => void): Promise<Applied & { unsettled: Unsettled }> {
    const form = new OverlayForm();
    return { ...(await apply(target, form, checkCanceled)), unsettled: form.unsettled };
  },

  async settle({
    root,
    lower,
    unsettled,
  }: {
    root: string;
    lower: string;
    unsettled: Unsettled;
  }): Promise<void> {
    const settlement = await confined(lower, () => survey(unsettled));
    await confined(root, () => settle(settlement));
  },
};

export type Jobs = typeof jobs;
