import { prefixed } from 'davit/sdk';

export type FsType = 'ext4' | 'xfs';

export interface Config {
  root_path?: string;
  scratch_file?: string;
  scratch_size_mib: number;
  fs_type: FsType;
  mount_options: string[];
  recreate_scratch: boolean;
}

/** containerd's own config writes an unset path as empty text. */
const absolutePath = { type: 'string', pattern: '^(/|$)', maxLength: 4000 };

export const schema = {
  type: 'object',
  additionalProperties: false,
  properties: {
    root_path: absolutePath,
    scratch_file: absolutePath,
    scratch_size_mib: { type: 'integer', minimum: 8, maximum: 2 ** 20, default: 8192 },
    fs_type: { enum: ['ext4', 'xfs'], default: 'ext4' },
    mount_options: { type: 'array', maxItems: 64, items: { type: 'string', minLength: 1 }, default: [] },
    recreate_scratch: { type: 'boolean', default: false },
  },
};

export function rootOf(config: Config): string {
  return config.root_path || prefixed('/var/lib/davit/plugins/blockfile');
}
