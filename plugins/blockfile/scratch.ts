// The empty file system that every snapshot without a parent starts from.
import { existsSync } from 'node:fs';
import { readFile, rename, rm, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DavitError } from 'davit/sdk';
import type { Config, FsType } from './config.ts';
import { copyMakingHoles, flush } from './copy.ts';
import { scratchFault } from './superblock.ts';

const MKFS: Record<FsType, { from: string; flags: string[] }> = {
  // Left to lazy initialisation, the kernel would fill the inode tables of every copy.
  ext4: {
    from: 'e2fsprogs',
    flags: ['-F', '-m0', '-b4096', '-O^resize_inode', '-Elazy_itable_init=0,root_owner=0:0'],
  },
  xfs: { from: 'xfsprogs', flags: ['-f'] },
};

async function format(path: string, { fs_type, scratch_size_mib }: Config): Promise<void> {
  await writeFile(path, '', { mode: 0o600 });
  await truncate(path, scratch_size_mib * 2 ** 20);
  const { execa } = await import('execa');
  const { from, flags } = MKFS[fs_type];
  const env = { PATH: `${process.env.PATH ?? '/usr/bin'}:/usr/sbin:/sbin` };
  const result = await execa(`mkfs.${fs_type}`, ['-q', ...flags, path], { env, reject: false });
  if (!result.failed) return;
  const cause =
    result.code === 'ENOENT'
      ? `it is not installed; install ${from}, or set scratch_file`
      : (result.stderr || result.shortMessage)?.split('\n')[0];
  const step = `mkfs.${fs_type} with scratch_size_mib ${scratch_size_mib}`;
  throw new DavitError('FailedPrecondition', `${step}: ${cause}`);
}

async function make(scratch: string, config: Config): Promise<void> {
  const [formatted, partial] = [`${scratch}.formatted`, `${scratch}.partial`];
  try {
    const source = config.scratch_file || formatted;
    if (!config.scratch_file) await format(formatted, config);
    const fault = await scratchFault(source, config.fs_type);
    if (fault) throw new DavitError('InvalidArgument', `scratch_file ${JSON.stringify(source)} ${fault}`);
    await copyMakingHoles(source, partial);
    await flush(partial);
    await rename(partial, scratch);
  } finally {
    for (const path of [formatted, partial]) await rm(path, { force: true });
  }
}

/** Returns the path of the plugin's own copy, made anew if the settings that it came from have changed. */
export async function ensureScratch(root: string, config: Config): Promise<string> {
  const scratch = join(root, 'scratch');
  const originFile = `${scratch}.origin`;
  const origin = JSON.stringify([config.fs_type, config.scratch_file || config.scratch_size_mib]);
  // As in containerd, a scratch file that someone put here by hand is used as it is.
  const lastOrigin = existsSync(originFile) ? await readFile(originFile, 'utf8') : origin;
  if (config.recreate_scratch || lastOrigin !== origin || !existsSync(scratch)) {
    await make(scratch, config);
    await writeFile(originFile, origin);
  }
  const fault = await scratchFault(scratch, config.fs_type);
  if (!fault) return scratch;
  throw new DavitError('FailedPrecondition', `${scratch} ${fault} (recreate_scratch replaces it)`);
}
