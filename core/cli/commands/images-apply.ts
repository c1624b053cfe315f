import { statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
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

export const command: Command = defineCommand({
  summary: "Apply a layer, a file or a stored blob's digest, to a folder, and print its diff id",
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
    const blobPath = existing(layer, 'file');
    const { applyLayer } = await import('../../images/layers/apply.ts');
    const { diffId } = await applyLayer({ blobPath, mounts, tempDir: tmpdir() }).catch((error: unknown) => {
      throw wrap(`apply ${JSON.stringify(layer)}`, error);
    });
    await print([diffId]);
    return 0;
  },
});
