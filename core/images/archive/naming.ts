// How an archive's index names its images.
import type { Descriptor } from '../oci.ts';
import { parseReference } from '../reference.ts';

/** A complete name. */
const IMAGE_NAME = 'io.containerd.image.name';
/** OCI's own, which holds a tag alone or a complete name. */
const REF_NAME = 'org.opencontainers.image.ref.name';

export function withName(target: Descriptor, name: string, tag?: string): Descriptor {
  const names = { [IMAGE_NAME]: name, ...(tag && { [REF_NAME]: tag }) };
  return { ...target, annotations: { ...target.annotations, ...names } };
}

export function withoutName({ annotations, ...target }: Descriptor): Descriptor {
  const kept = Object.entries(annotations ?? {}).filter(
    ([key, value]) => key !== IMAGE_NAME && key !== REF_NAME && typeof value === 'string',
  );
  return kept.length > 0 ? { ...target, annotations: Object.fromEntries(kept) } : target;
}

/** The name that an entry of the index asks for, if any. A tag alone is put after `base`. */
export function nameOf({ annotations }: Descriptor, base: string): string | undefined {
  const given = annotations?.[IMAGE_NAME] || annotations?.[REF_NAME];
  if (!given || typeof given !== 'string') return undefined;
  const name = /[/:@]/.test(given) ? given : `${base}:${given}`;
  parseReference(name);
  return name;
}
