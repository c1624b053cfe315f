import { join } from 'node:path';
import type { Paths } from '../base/paths.ts';
import { parseDigest } from './digest.ts';

export const contentRoot = ({ dataDir }: Paths): string => join(dataDir, 'content');
export const blobFolder = (root: string): string => join(root, 'blobs');

export function blobPath(root: string, digest: string): string {
  const { algorithm, hex } = parseDigest(digest);
  return join(blobFolder(root), algorithm, hex);
}
