import { open } from 'node:fs/promises';
import { ImagesService } from '../../../proto/gen/davit.ts';
import { DavitError, wrap } from '../../base/errors.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print, printable } from '../../terminal/output.ts';
import { connect } from '../connect.ts';

const CHUNK_BYTES = 256 * 1024;

async function openArchive(file: string): Promise<AsyncIterable<Buffer>> {
  if (file !== '-') return (await open(file)).createReadStream({ highWaterMark: CHUNK_BYTES });
  if (process.stdin.isTTY) throw new DavitError('InvalidArgument', 'it is a terminal; pipe an archive in');
  return process.stdin;
}

export const command: Command = defineCommand({
  summary: 'Take in and unpack the images of an OCI or docker save archive, from FILE or standard input',
  operands: ['[FILE]'],
  options: {
    'base-name': {
      value: 'NAME',
      help: 'the name for images that have only a tag, or none (default imported)',
    },
  },
  async run({ operands: [file = '-'], flags, ...target }) {
    const images = await connect(target, ImagesService);
    async function* pieces(): AsyncGenerator<{ baseName?: string; data?: Uint8Array }> {
      const archive = await openArchive(file);
      yield { baseName: flags['base-name'] };
      for await (const data of archive) yield { data };
    }
    try {
      for await (const { name, digest } of images.import(pieces())) {
        await print([printable(`imported ${name} (${digest})`)]);
      }
    } catch (error) {
      throw wrap(`import ${file === '-' ? 'standard input' : file}`, error);
    }
    return 0;
  },
});
