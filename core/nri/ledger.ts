import { isDeepStrictEqual } from 'node:util';
import * as nri from '../../proto/gen/nri.ts';
import { DavitError } from '../base/errors.ts';
import { fieldName } from './changes.ts';
import type { Edit } from './edits.ts';
import { ARGS } from './fields.ts';

export interface MergeOptions {
  /** May take over what ordinary plugins own, and repeat an equal value. */
  late?: boolean;
  /** The `ADJUSTABLE_FIELDS` that the plugin may change; all by default. */
  allow?: readonly string[];
}

interface Claim {
  plugin: string;
  late: boolean;
  edit: Edit;
  /** The plugin removed the value, and only it may set one again. */
  released: boolean;
}

/** Throws if there are evictions, and `allow` leaves them out. */
export function checkEvictions(plugin: string, evictions: unknown[], { allow }: MergeOptions): void {
  if (evictions.length === 0 || !allow || allow.includes('evictions')) return;
  const mend = 'add "evictions" to allow in its manifest to permit that';
  throw new DavitError('PermissionDenied', `plugin ${plugin} may not evict containers; ${mend}`);
}

/** Throws unless every edit is well formed and within `allow`. */
export function checkEdits(plugin: string, edits: Edit[], { allow }: MergeOptions): void {
  for (const { rule, key, value } of edits) {
    if (allow && !rule.allowedBy.some((name) => allow.includes(name))) {
      const mend = `add "${rule.allowedBy[0]}" to allow in its manifest to permit that`;
      throw new DavitError('PermissionDenied', `plugin ${plugin} may not change ${rule.name}; ${mend}`);
    }
    // In the merged adjustment this would read as a second override marker.
    if (rule === ARGS && (value as string[] | undefined)?.[0] === '') {
      throw new DavitError('InvalidArgument', `plugin ${plugin} gave args whose command is empty`);
    }
    // No later plugin can take a hook back, and runtimes search no PATH for one.
    if (rule.id === nri.Field.OciHooks && !(value as nri.Hook).path.startsWith('/')) {
      const path = JSON.stringify((value as nri.Hook).path);
      throw new DavitError(
        'InvalidArgument',
        `plugin ${plugin} gave ${rule.name} the path ${path}, which is not absolute`,
      );
    }
    if (key === '' || (rule.name === 'env' && key?.includes('='))) {
      throw new DavitError(
        'InvalidArgument',
        `plugin ${plugin} gave ${rule.name} the invalid key ${JSON.stringify(key)}`,
      );
    }
  }
}

/** Which plugin owns which field of one container, for the length of one request. */
export class Ledger {
  readonly #claims: Map<string, Claim>;
  #hookOwners: string[];

  /** A copy of `other`, to be kept only if a whole reply goes in. */
  constructor(other?: Ledger) {
    this.#claims = new Map(other ? other.#claims : []);
    this.#hookOwners = other ? other.#hookOwners : [];
  }

  /** Throws on a conflict. False if the edit only repeats what is there. */
  claim(plugin: string, edit: Edit, { late = false }: MergeOptions): boolean {
    const { rule, key, value } = edit;
    if (rule.shape === 'append') {
      const isNewOwner = rule.id === nri.Field.OciHooks && this.#hookOwners.at(-1) !== plugin;
      if (isNewOwner) this.#hookOwners = [...this.#hookOwners, plugin];
      return true;
    }
    const field = fieldName(edit);
    const held = this.#claims.get(field);
    const released = value === undefined && rule.removal !== 'claims';
    // Removing a key that no plugin set leaves it free for the next.
    if (released && !held && key !== undefined) return true;
    if (held && !released && !(held.released && held.plugin === plugin)) {
      if (late && isDeepStrictEqual(held.edit.value, value)) return false;
      if (!late || held.late) {
        const who =
          held.plugin === plugin
            ? `plugin ${plugin} tried twice`
            : `plugins ${held.plugin} and ${plugin} both tried`;
        throw new DavitError('FailedPrecondition', `${who} to set ${field}`);
      }
    }
    this.#claims.set(field, { plugin, late, edit, released });
    return true;
  }

  owners(): nri.FieldOwners {
    const owners = nri.FieldOwners.create();
    if (this.#hookOwners.length > 0) owners.simple[nri.Field.OciHooks] = this.#hookOwners.join(',');
    for (const { plugin, edit, released } of this.#claims.values()) {
      const owner = released ? `-${plugin}` : plugin;
      const id = String(edit.rule.id);
      if (edit.key === undefined) owners.simple[id] = owner;
      else owners.compound[id] = { owners: { ...owners.compound[id]?.owners, [edit.key]: owner } };
    }
    return owners;
  }
}
