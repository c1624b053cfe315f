import { DavitError } from '../../base/errors.ts';

type Labels = Record<string, string>;

/** For a key and its value together, as in containerd. */
const MAX_LABEL_BYTES = 4096;
const ONE_LABEL = 'labels.';

/** Drops the labels with no value, which is how a client removes one, and refuses any that is too long. */
export function checkedLabels(labels: Labels): Labels {
  const kept = Object.entries(labels).filter(([, value]) => value !== '');
  for (const [key, value] of kept) {
    if (Buffer.byteLength(key) + Buffer.byteLength(value) <= MAX_LABEL_BYTES) continue;
    const name = JSON.stringify(key.slice(0, 64));
    throw new DavitError(
      'InvalidArgument',
      `the label ${name} and its value exceed ${MAX_LABEL_BYTES} bytes`,
    );
  }
  return Object.fromEntries(kept);
}

/**
 * The labels after an update. `labels`, or an empty mask, replaces all, and `labels.KEY` one. Any other
 * path is refused unless it is among `otherPaths`, which are the caller's to apply.
 */
export function updatedLabels(
  current: Labels,
  given: Labels,
  paths: readonly string[] = [],
  otherPaths: readonly string[] = [],
): Labels {
  const labels = new Map(Object.entries(paths.length === 0 || paths.includes('labels') ? given : current));
  for (const path of paths) {
    if (path.startsWith(ONE_LABEL)) {
      const key = path.slice(ONE_LABEL.length);
      labels.set(key, labelAt(given, [key]) ?? '');
    } else if (path !== 'labels' && !otherPaths.includes(path)) {
      throw new DavitError('InvalidArgument', `the field ${JSON.stringify(path)} cannot be updated`);
    }
  }
  return checkedLabels(Object.fromEntries(labels));
}

/** For filters: the label named by what follows `labels` in a field's path. */
export function labelAt(labels: Labels, path: readonly string[]): string | undefined {
  const key = path.join('.');
  return Object.hasOwn(labels, key) ? labels[key] : undefined;
}
