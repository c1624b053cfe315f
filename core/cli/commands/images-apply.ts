import { createReadStream, mkdtempSync, openSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { DiffService } from '../../../proto/gen/containerd/diff.ts';
import { DavitError, wrap } from '../../base/errors.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print } from '../../terminal/output.ts';
import { connect } from '../connect.ts';

function existing(path: string, kind: 'file' | 'folder'): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (kind === 'file' ? stats?.isFile() : stats?.isDirectory()) return resolve(path);
  throw new DavitError('InvalidArgument', `there is no ${kind} ${JSON.stringify(path)}`);
}

/** Layers are read from files. This copy has no name, so it goes with the process however that ends. */
async function spool(source: AsyncIterable<Buffer>): Promise<string> {
  const folder = mkdtempSync(join(tmpdir(), 'davit-layer-'));
  const fd = openSync(join(folder, 'layer'), 'wx');
  rmSync(folder, { recursive: true });
  for await (const chunk of source) writeFileSync(fd, chunk);
  return `/proc/self/fd/${fd}`;
}

async function fileOf(layer: string): Promise<string> {
  if (layer === '-') {
    if (process.stdin.isTTY)
      throw new DavitError('InvalidArgument', 'standard input is a terminal; pipe a layer in');
    return spool(process.stdin);
  }
  const isPipe = statSync(layer, { throwIfNoEntry: false })?.isFIFO();
  return isPipe ? spool(createReadStream(layer)) : existing(layer, 'file');
}

export const command: Command = defineCommand({
  summary:
    "Apply a layer (a file, a stored blob's digest, or - for standard input) to a folder; print its diff id",
  operands: ['LAYER', 'FOLDER'],
  async run({ operands: [layer = '', folder = ''], ...target }) {
    const mounts = [{ type: 'bind', source: existing(folder, 'folder'), options: ['rbind'] }];
    if (/^sha\d+:[0-9a-f]+$/.test(layer)) {
      const { applied } = await (await connect(target, DiffService)).apply({
        diff: { digest: layer },
        mounts,
      });
      await print([applied?.digest ?? '']);
      return 0;
    }
    const blobPath = await fileOf(layer);
    const { applyLayer } = await import('../../images/layers/apply.ts');
    const { diffId } = await applyLayer({ blobPath, mounts, tempDir: tmpdir() }).catch((error: unknown) => {
      throw wrap(`apply ${JSON.stringify(layer)}`, error);
    });
    await print([diffId]);
    return 0;
  },
});
