import { type Command, defineCommand } from '../../terminal/command.ts';
import { type Columns, LISTING_OPTIONS, printListing } from '../../terminal/listing.ts';
import type { Finding } from '../doctor/checks.ts';

const COLUMNS: Columns<Finding> = {
  CHECK: ({ check }) => check,
  RESULT: ({ ok }) => (ok ? 'ok' : 'FAILED'),
  DETAIL: ({ detail, fix }) => (fix ? `${detail}; to mend it: ${fix}` : detail),
};

export const command: Command = defineCommand({
  summary: 'Show what this host lacks, and the command that mends it',
  options: LISTING_OPTIONS,
  async run({ flags, paths }) {
    const findings = await (await import('../doctor/checks.ts')).examineHost(paths);
    await printListing(findings, COLUMNS, flags);
    return findings.every(({ ok }) => ok) ? 0 : 1;
  },
});
