/** Milliseconds since 1970, with a fraction: clients compare a blob's times with their own finer clocks. */
export function preciseNow(): number {
  const fine = performance.timeOrigin + performance.now();
  const coarse = Date.now();
  // They part when someone sets the system's clock.
  return Math.abs(fine - coarse) < 2 ? fine : coarse;
}
