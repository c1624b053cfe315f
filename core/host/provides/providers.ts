// Finds the plugin whose manifest provides a name, and reaches it.
import { existsSync } from 'node:fs';
import type { Service } from '../../../proto/runtime.ts';
import { DavitError } from '../../base/errors.ts';
import type { Paths } from '../../base/paths.ts';
import { keepStartedMarker } from '../../base/plugin-data.ts';
import type { Client } from '../../ttrpc/service.ts';
import type { Manifest, Provided } from '../files/manifest.ts';
import type { Registry } from '../plugins/registry.ts';

export interface Candidate {
  name: string;
  manifest: Manifest;
}

function namesIn({ provides }: Manifest, what: Provided): string[] {
  return what === 'kinds' ? provides.kinds.map(({ name }) => name) : provides[what];
}

/** The one enabled plugin that provides a name, if any does. */
export function soleProvider<C extends Candidate>(
  candidates: readonly C[],
  what: Provided,
  name: string,
): C | undefined {
  const found = candidates.filter(
    ({ manifest }) => manifest.enabled && namesIn(manifest, what).includes(name),
  );
  const plugins = [...new Set(found.map((plugin) => plugin.name))];
  if (plugins.length < 2) return found[0];
  throw new DavitError(
    'FailedPrecondition',
    `plugins ${plugins.join(' and ')} both provide the ${what.slice(0, -1)} ${JSON.stringify(name)}; disable one in its manifest`,
  );
}

export class Providers {
  readonly #registry: Registry;

  constructor(registry: Registry) {
    this.#registry = registry;
  }

  /** With those that only a manifest speaks of: they may be about to connect. */
  candidates(): Candidate[] {
    return [...this.#registry.plugins, ...this.#registry.absent].filter(({ manifest }) => manifest.enabled);
  }

  /** Starts the on-demand plugins that have stored objects to look after. Waits for none. */
  startKept(paths: Paths): void {
    for (const plugin of this.#registry.plugins) {
      if (existsSync(keepStartedMarker(paths, plugin.name))) void plugin.acquire('needed');
    }
  }

  names(what: Provided): string[] {
    return [...new Set(this.candidates().flatMap(({ manifest }) => namesIn(manifest, what)))].sort();
  }

  async provider<S extends Service>(what: Provided, name: string, service: S): Promise<Client<S>> {
    const plugin = soleProvider(this.candidates(), what, name);
    if (plugin) return this.reach(plugin.name, service);
    throw new DavitError('NotFound', `no plugin provides the ${what.slice(0, -1)} ${JSON.stringify(name)}`);
  }

  /** Starts a plugin if need be, and waits until it is ready. The client lasts as long as that connection. */
  async reach<S extends Service>(name: string, service: S): Promise<Client<S>> {
    const named = this.#registry.plugins.filter((plugin) => plugin.name === name);
    const plugin = named.find(({ connected }) => connected) ?? named[0];
    const unavailable = (why: string): DavitError =>
      new DavitError('Unavailable', `plugin ${name} is not available: ${why}`);
    if (!plugin) {
      if (this.#registry.absent.some((other) => other.name === name))
        throw unavailable(this.#registry.whyAbsent(name));
      throw new DavitError('NotFound', `there is no plugin ${JSON.stringify(name)}; see davit plugins ls`);
    }
    if (!plugin.manifest.enabled)
      throw new DavitError('FailedPrecondition', `plugin ${name} is disabled by its manifest`);
    const session = await plugin.acquire('required');
    if (!session) throw unavailable(plugin.statistics.lastError ?? 'it did not get ready in time');
    return session.link.service(service);
  }
}
