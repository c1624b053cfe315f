import { DavitError } from '../../base/errors.ts';
import { snapshotsService } from '../../services/snapshots-server.ts';
import type { Snapshotter } from '../../services/snapshotter.ts';
import type { Implementation } from '../../ttrpc/service.ts';
import type { Plugin } from '../plugin.ts';
import type { EventOf } from './services.ts';

/** By name, as in the manifest. Each is opened at its first call, and again only if that failed. */
export type Snapshotters<Config> = Record<
  string,
  (event: { config: Config }) => Snapshotter | Promise<Snapshotter>
>;

/** Outlasts a connection, so that a plugin that reconnects never has two owners of one folder. */
const opened = new WeakMap<object, { config: unknown; byName: Map<string, Promise<Snapshotter>> }>();

export async function openSnapshotter<Config>(
  plugin: Plugin<Config>,
  name: string,
  config: Config,
): Promise<Snapshotter> {
  const open = Object.entries(plugin.snapshotters ?? {}).find(([each]) => each === name)?.[1];
  if (!open) {
    throw new DavitError(
      'InvalidArgument',
      `plugin ${plugin.name} has no snapshotter ${JSON.stringify(name)}`,
    );
  }
  const last = opened.get(plugin);
  const byName = last && last.config === config ? last.byName : new Map<string, Promise<Snapshotter>>();
  opened.set(plugin, { config, byName });
  const known = byName.get(name);
  if (known) return known;
  const opening = Promise.resolve({ config }).then(open);
  byName.set(name, opening);
  opening.catch(() => byName.delete(name));
  return opening;
}

export function snapshotterService<Config>(plugin: Plugin<Config>, eventOf: EventOf<Config>): Implementation {
  return snapshotsService((name, context) => openSnapshotter(plugin, name, eventOf(context).config));
}
