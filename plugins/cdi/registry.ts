import { DavitError } from 'davit/sdk';
import type { Edits } from './edits.ts';
import type { Folder } from './folders.ts';
import type { Device, Spec } from './spec.ts';

const MAX_NAMES_SHOWN = 20;

interface Definition {
  file: string;
  spec: Spec;
  device: Device;
}

/** The devices that one reading of the spec folders defines. A later folder wins. */
export class Registry {
  readonly #folders: Folder[];
  /** More than one definition is a conflict. */
  readonly #devices = new Map<string, Definition[]>();

  constructor(folders: Folder[]) {
    this.#folders = folders;
    for (const { specs } of folders) {
      const own = new Map<string, Definition[]>();
      for (const { file, spec } of specs) {
        for (const device of spec.devices) {
          const name = `${spec.kind}=${device.name}`;
          own.set(name, [...(own.get(name) ?? []), { file, spec, device }]);
        }
      }
      for (const [name, definitions] of own) this.#devices.set(name, definitions);
    }
  }

  /** The edits for these names, in the order to apply them. Throws unless every name resolves. */
  resolve(names: string[]): Edits[] {
    const expanded = names.flatMap((name) => this.#expand(name));
    const unknown = expanded.filter((name) => !this.#devices.has(name));
    if (unknown.length > 0) throw this.#notFound(unknown);
    const edits = expanded.flatMap((name) => {
      const { spec, device } = this.#definition(name);
      return [spec.containerEdits, device.containerEdits];
    });
    return [...new Set(edits)];
  }

  #expand(name: string): string[] {
    if (!name.endsWith('=all') || this.#devices.has(name)) return [name];
    const prefix = name.slice(0, -'all'.length);
    const ofKind = [...this.#devices.keys()].filter((known) => known.startsWith(prefix));
    return ofKind.length > 0 ? ofKind : [name];
  }

  #definition(name: string): Definition {
    const [only, ...others] = this.#devices.get(name) ?? [];
    if (only && others.length === 0) return only;
    const files = [only, ...others].map((definition) => definition?.file).join(' and ');
    throw new DavitError('FailedPrecondition', `CDI device ${name} is defined in ${files}; keep one`);
  }

  #notFound(names: string[]): DavitError {
    const known = [...this.#devices.keys()];
    const more = known.length > MAX_NAMES_SHOWN ? ` and ${known.length - MAX_NAMES_SHOWN} more` : '';
    const parts = [
      `unknown CDI device${names.length > 1 ? 's' : ''} ${names.join(', ')}`,
      known.length > 0
        ? `known: ${known.slice(0, MAX_NAMES_SHOWN).join(', ')}${more}`
        : `add a spec to ${this.#folders.map(({ path }) => path).join(' or ')}`,
      ...this.#folders.flatMap(({ problems }) => problems.map((problem) => `broken spec ${problem}`)),
    ];
    return new DavitError('NotFound', parts.join('; '));
  }
}
