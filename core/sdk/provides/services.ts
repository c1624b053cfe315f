import type { CallContext, Implementation } from '../../ttrpc/service.ts';
import type { Plugin, PluginEvent } from '../plugin.ts';
import { kindService } from './kinds.ts';
import { queryService } from './queries.ts';
import { snapshotterService } from './snapshotters.ts';

/** What a call into a plugin is given. Throws until the plugin has been configured. */
export type EventOf<Config> = (context: CallContext) => PluginEvent<Config>;

/** The services that a plugin serves on one connection, beside NRI's. */
export function providedServices<Config>(plugin: Plugin<Config>, eventOf: EventOf<Config>): Implementation[] {
  const services: Implementation[] = [queryService(plugin, eventOf), kindService(plugin, eventOf)];
  if (plugin.snapshotters) services.push(snapshotterService(plugin, eventOf));
  return services;
}
