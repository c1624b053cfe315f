// Which CDI devices a slice's device stands for, and when two names mean the same hardware.
import type { Device } from '../api.ts';

export const CDI_ATTRIBUTE = 'davit.dev/cdi';

/** The answer to the cdi plugin's `devices` query. */
export interface CdiKind {
  kind: string;
  devices: { name: string; annotations: Record<string, string>; sameAs?: string }[];
}

export function namesOfDevice(driver: string, { name, attributes }: Device): string[] {
  const attribute = attributes?.[CDI_ATTRIBUTE];
  if (!attribute) return [`${driver}/device=${name}`];
  const names = attribute.strings ?? attribute.string?.split(',') ?? [];
  return names.map((item) => item.trim()).filter(Boolean);
}

/** Who has each CDI device, under any of its names. A kind's `all` overlaps every device of the kind. */
export class NameOwners {
  readonly #firstNames = new Map<string, string>();
  readonly #owners = new Map<string, Set<string>>();

  constructor(kinds: CdiKind[]) {
    for (const { kind, devices } of kinds) {
      for (const { name, sameAs } of devices) {
        if (sameAs) this.#firstNames.set(`${kind}=${name}`, `${kind}=${sameAs}`);
      }
    }
  }

  add(owner: string, names: string[]): void {
    for (const key of names.flatMap((name) => [this.#firstNames.get(name) ?? name, kindOf(name)]))
      this.#owners.set(key, (this.#owners.get(key) ?? new Set()).add(owner));
  }

  /** An owner, other than `owner`, of one of the names. */
  rivalOf(owner: string, names: string[]): string | undefined {
    const keys = names.flatMap((name) =>
      name.endsWith('=all') ? [kindOf(name)] : [this.#firstNames.get(name) ?? name, `${kindOf(name)}=all`],
    );
    return keys.flatMap((key) => [...(this.#owners.get(key) ?? [])]).find((other) => other !== owner);
  }
}

function kindOf(name: string): string {
  return name.slice(0, name.indexOf('='));
}
