import { DavitError } from 'davit/sdk';
import type { Edits } from './edits.ts';
import type { Device, Spec } from './spec.ts';
import type { SpecFile } from './spec-file.ts';

const MAX_NAMES_SHOWN = 20;
const MAX_PROBLEMS_SHOWN = 5;

export interface Definition {
  /** Qualified. */
  name: string;
  file: string;
  spec: Spec;
  device: Device;
  /** Of its folder; the highest wins. */
  rank: number;
  /** In its file. */
  position: number;
}

function kindOf(name: string): string {
  return name.split('=', 1)[0] ?? '';
}

function inFileOrder(a: Definition, b: Definition): number {
  return a.rank - b.rank || Number(a.file > b.file) - Number(a.file < b.file) || a.position - b.position;
}

/** More than one is a conflict. */
function winners(definitions: Definition[]): Definition[] {
  const top = definitions.reduce((highest, { rank }) => Math.max(highest, rank), 0);
  return definitions.filter(({ rank }) => rank === top).sort(inFileOrder);
}

function conflictOf(rivals: Definition[]): string {
  const files = rivals.map(({ file }) => file).join(' and ');
  return `CDI device ${rivals[0]?.name} is defined in ${files}; keep one`;
}

function firstOf(items: string[], limit: number, separator: string): string {
  const more = items.length > limit ? ` and ${items.length - limit} more` : '';
  return items.slice(0, limit).join(separator) + more;
}

/** The devices that the spec files define. */
export class Registry {
  readonly #folders: string[];
  /** By kind, then by qualified name. No map or list is empty. */
  readonly #kinds = new Map<string, Map<string, Definition[]>>();
  readonly #broken = new Map<string, SpecFile>();

  constructor(folders: string[]) {
    this.#folders = folders;
  }

  /** Puts a file of the folder with this rank in place of its earlier self. Either may be absent. */
  replace(rank: number, earlier: SpecFile | undefined, file: SpecFile | undefined): void {
    if (earlier) this.#broken.delete(earlier.path);
    if (file?.problem) this.#broken.set(file.path, file);
    if (earlier?.specs === file?.specs) return;
    if (earlier) this.#remove(earlier);
    if (file) this.#add(rank, file);
  }

  /** The edits for these names, in the order to apply them. Throws unless every name resolves. */
  resolve(names: string[]): Edits[] {
    const edits = this.find(names).flatMap(({ spec, device }) => [
      spec.containerEdits,
      device.containerEdits,
    ]);
    return [...new Set(edits)];
  }

  /** Throws unless every name resolves. */
  find(names: string[]): Definition[] {
    for (const { saving, text, problem } of this.#broken.values()) {
      // Without this file, `=all` or an earlier folder would give another answer.
      const name =
        saving && names.find((each) => saving.kinds.includes(kindOf(each)) || text?.includes(kindOf(each)));
      if (name) throw new DavitError('Unavailable', `CDI device ${name} depends on ${problem}`);
    }
    const unknown = names.filter((name) => this.#matches(name).length === 0);
    if (unknown.length > 0) throw this.#notFound(unknown);
    const found = names.flatMap((name) => this.#matches(name));
    const conflict = found.find((rivals) => rivals.length > 1);
    if (conflict) throw new DavitError('FailedPrecondition', conflictOf(conflict));
    return [...new Set(found.flat())];
  }

  /** Those that can be asked for, by kind and then as the files have them. */
  devices(): Definition[] {
    return this.#everything().flatMap((rivals) => (rivals.length === 1 ? rivals : []));
  }

  /** Whether a file that is open for writing has changed since this time. */
  hasSaveSince(time: number): boolean {
    return [...this.#broken.values()].some(({ saving }) => saving && saving.changedAt > time);
  }

  /** One line for each broken file and each conflict. */
  problems(): string[] {
    const conflicts = this.#everything().filter((rivals) => rivals.length > 1);
    return [
      ...[...this.#broken.values()].flatMap(({ problem }) => problem ?? []).sort(),
      ...conflicts.map(conflictOf),
    ];
  }

  #add(rank: number, { path, specs }: SpecFile): void {
    let position = 0;
    for (const spec of specs) {
      const ofKind = this.#kinds.get(spec.kind) ?? new Map<string, Definition[]>();
      for (const device of spec.devices) {
        const name = `${spec.kind}=${device.name}`;
        const definition = { name, file: path, spec, device, rank, position: position++ };
        ofKind.set(name, [...(ofKind.get(name) ?? []), definition]);
        this.#kinds.set(spec.kind, ofKind);
      }
    }
  }

  #remove({ specs }: SpecFile): void {
    for (const spec of specs) {
      const ofKind = this.#kinds.get(spec.kind);
      for (const device of spec.devices) {
        const name = `${spec.kind}=${device.name}`;
        const others = ofKind?.get(name)?.filter((definition) => definition.spec !== spec) ?? [];
        if (others.length > 0) ofKind?.set(name, others);
        else ofKind?.delete(name);
      }
      if (ofKind?.size === 0) this.#kinds.delete(spec.kind);
    }
  }

  #ofKind(kind: string): Definition[][] {
    const all = [...(this.#kinds.get(kind)?.values() ?? [])].map(winners);
    return all.sort(([a], [b]) => (a && b ? inFileOrder(a, b) : 0));
  }

  #everything(): Definition[][] {
    return [...this.#kinds.keys()].sort().flatMap((kind) => this.#ofKind(kind));
  }

  #matches(name: string): Definition[][] {
    const exact = this.#kinds.get(kindOf(name))?.get(name);
    if (exact) return [winners(exact)];
    return name.endsWith('=all') ? this.#ofKind(kindOf(name)) : [];
  }

  /** The lists are cut short, so what concerns the kinds asked for comes first. */
  #notFound(names: string[]): DavitError {
    const asked = [...new Set(names.map(kindOf))];
    const known = [...new Set([...asked, ...[...this.#kinds.keys()].sort()])].flatMap((kind) =>
      this.#ofKind(kind).flatMap(([first]) => first?.name ?? []),
    );
    const isSuspect = ({ text }: SpecFile): number => Number(asked.some((kind) => text?.includes(kind)));
    const problems = [...this.#broken.values()]
      .sort((a, b) => isSuspect(b) - isSuspect(a))
      .map(({ problem }) => `broken spec ${problem}`);
    const parts = [
      `unknown CDI device${names.length > 1 ? 's' : ''} ${names.join(', ')}`,
      known.length > 0
        ? `known: ${firstOf(known, MAX_NAMES_SHOWN, ', ')}`
        : `add a spec to ${this.#folders.join(' or ')}`,
      firstOf(problems, MAX_PROBLEMS_SHOWN, '; '),
    ];
    return new DavitError('NotFound', parts.filter(Boolean).join('; '));
  }
}
