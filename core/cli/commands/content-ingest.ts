import { ContentService } from '../../../proto/gen/containerd/content.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { print } from '../../terminal/output.ts';
import { usageError } from '../../terminal/usage.ts';
import { connect } from '../connect.ts';
import { ingest } from '../content/ingest.ts';

export const command: Command = defineCommand({
  summary: 'Store standard input as a blob; the same REF resumes one that was cut short',
  operands: ['REF'],
  options: {
    'expected-size': { value: 'BYTES', help: 'refuse input of any other size' },
    'expected-digest': { value: 'DIGEST', help: 'refuse input with any other digest' },
  },
  async run({ operands: [ref = ''], flags, ...target }) {
    const { 'expected-size': bytes, 'expected-digest': digest } = flags;
    if (bytes !== undefined && !/^\d{1,15}$/.test(bytes)) {
      throw usageError(`--expected-size takes a number of bytes, not ${JSON.stringify(bytes)}`);
    }
    if (digest === '') throw usageError('--expected-digest is empty');
    const job = { ref, digest, size: bytes ? Number(bytes) : undefined, source: process.stdin };
    await print([await ingest(await connect(target, ContentService), job)]);
    return 0;
  },
});
