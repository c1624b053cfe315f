// The calls that carry NRI's events.
import * as nri from '../../../proto/gen/nri.ts';
import { type EventName, maskOf } from '../../nri/events.ts';

type Methods = typeof nri.PluginService.methods;
export type RequestOf<C extends EventName> = Parameters<Methods[C]['request']['encode']>[0];
export type ReplyOf<C extends EventName> = ReturnType<Methods[C]['response']['decode']>;

export function hookName(call: EventName): string {
  return nri.PluginService.methods[call].name;
}

/** A plugin that has not said yet may want anything. */
export function subscribes(mask: number | undefined, call: EventName): boolean {
  return mask === undefined || (mask & maskOf(call)) !== 0;
}
