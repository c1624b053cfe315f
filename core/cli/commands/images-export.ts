import { randomUUID } from 'node:crypto';
import { createWriteStream, existsSync, lstatSync, openSync, rmSync } from 'node:fs';
import { rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ImagesService } from '../../../proto/gen/davit.ts';
import { DavitError, wrap } from '../../base/errors.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { write } from '../../terminal/output.ts';
import { connect } from '../connect.ts';

const ENDING_SIGNALS = ['SIGHUP', 'SIGINT', 'SIGTERM'] as const;

/** A file is replaced only by a whole archive. Links, pipes and devices are written through. */
async function save(file: string, bytes: AsyncIterable<Uint8Array>): Promise<void> {
  const old = lstatSync(file, { throwIfNoEntry: false });
  if (old && !old.isFile()) return writeFile(file, bytes);
  if (!existsSync(dirname(file))) throw new DavitError('NotFound', `there is no folder ${dirname(file)}`);
  const partial = join(dirname(file), `.davit-export-${randomUUID()}`);
  const abandon = (signal: NodeJS.Signals): void => {
    rmSync(partial, { force: true });
    process.kill(process.pid, signal);
  };
  for (const signal of ENDING_SIGNALS) process.once(signal, abandon);
  try {
    // Opened at once, so that it cannot appear after `abandon` has looked.
    await pipeline(bytes, createWriteStream('', { fd: openSync(partial, 'wx', old?.mode) }));
    await rename(partial, file);
  } finally {
    await rm(partial, { force: true });
  }
}

export const command: Command = defineCommand({
  summary: 'Write images as an OCI archive that docker load reads too',
  operands: ['IMAGE...'],
  options: { output: { short: 'o', value: 'FILE', help: 'write to FILE instead of standard output' } },
  async run({ operands: references, flags: { output = '-' }, ...target }) {
    if (output === '-' && process.stdout.isTTY) {
      throw new DavitError('InvalidArgument', 'an archive is not for a terminal; use -o FILE, or a pipe');
    }
    const images = await connect(target, ImagesService);
    async function* bytes(): AsyncGenerator<Uint8Array> {
      for await (const { data } of images.export({ references })) yield data;
    }
    if (output === '-') for await (const data of bytes()) await write('stdout', data);
    else {
      await save(output, bytes()).catch((error) => {
        throw wrap(`export to ${output}`, error);
      });
    }
    return 0;
  },
});
