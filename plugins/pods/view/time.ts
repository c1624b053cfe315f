export const timestamp = (time: number): string => new Date(time).toISOString().replace(/\.\d+Z$/, 'Z');

/** Such as `45s`, `12m`, `5h` or `3d`. */
export function age(since: number | string = Date.now()): string {
  const seconds = Math.max((Date.now() - new Date(since).getTime()) / 1000, 0);
  for (const [unit, length] of Object.entries({ d: 86_400, h: 3600, m: 60 }))
    if (seconds >= 2 * length) return `${Math.floor(seconds / length)}${unit}`;
  return `${Math.floor(seconds)}s`;
}
