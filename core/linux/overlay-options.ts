/** The kernel reads one page of options, and drops the rest without a word. */
export const MOUNT_DATA_LIMIT = 4095;

const FOLDER_OPTION = /^(lowerdir|upperdir|workdir)=(.*)$/s;
const LOWER_SEPARATOR = /(::?)(?=\/)/;

/**
 * Rewrites overlay options so that the kernel can read them. Paths are absolute and unescaped; one that is
 * too long or holds a separator is replaced by the alias that `shorten` gives.
 */
export function fitOverlayOptions(data: string[], shorten: (folder: string) => string): string[] {
  const tooLong = Buffer.byteLength(data.join(',')) > MOUNT_DATA_LIMIT;
  const fit = (folder: string): string => (tooLong || /[,:\\]/.test(folder) ? shorten(folder) : folder);
  return data.map((option) => {
    const [, key, value = ''] = FOLDER_OPTION.exec(option) ?? [];
    if (!key) return option;
    const parts = key === 'lowerdir' ? value.split(LOWER_SEPARATOR) : [value];
    return `${key}=${parts.map((part, index) => (index % 2 ? part : fit(part))).join('')}`;
  });
}
