import type { CallContext, Implementation } from '../../ttrpc/service.ts';
import type { Plugin, PluginEvent } from '../plugin.ts';

/** What a call into a plugin is given. Throws until the plugin has been configured. */
export type EventOf<Config> = (context: CallContext) => PluginEvent<Config>;

/** The services that a plugin serves on one connection, beside NRI's. */
export function providedServices<Config>(
  _plugin: Plugin<Config>,
  _eventOf: EventOf<Config>,
): Implementation[] {
  const services: Implementation[] = [];
  return services;
}
