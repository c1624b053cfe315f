/** Bytes, or latin1 text, ended with a NUL. For names that need not be UTF-8. */
export function cString(name: Buffer | string): Buffer {
  return Buffer.from(`${name.toString('latin1')}\0`, 'latin1');
}
