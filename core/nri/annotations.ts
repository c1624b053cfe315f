/**
 * Looks a key up in a pod's annotations. The first of `KEY/container.NAME`, `KEY/pod` and `KEY` wins;
 * with no container name, the first is passed over.
 */
export function scopedAnnotation(
  annotations: Record<string, string>,
  key: string,
  containerName?: string,
): string | undefined {
  const keys = [`${key}/pod`, key];
  if (containerName !== undefined) keys.unshift(`${key}/container.${containerName}`);
  const found = keys.find((candidate) => Object.hasOwn(annotations, candidate));
  return found === undefined ? undefined : annotations[found];
}
