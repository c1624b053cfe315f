// The [nri] table of config.toml.

import { LONGEST_TIMER_MS } from '../base/time.ts';
import type { DefaultValidatorOptions } from '../nri/default-validator.ts';

/** Times are written as in Go: `500ms`, `2s`, `1m30s`. */
export interface HostConfig {
  /** From a plugin's launch or connection to its registration, and again for Configure. */
  plugin_registration_timeout?: string;
  /** One call, unless the plugin's manifest says otherwise. */
  plugin_request_timeout?: string;
  /** All parts of one Synchronize. */
  plugin_sync_timeout?: string;
  /** How long a workload waits for a plugin that is starting or restarting. */
  plugin_wait_timeout?: string;
  /** One run of a stdin plugin, unless its manifest says otherwise. */
  stdin_plugin_timeout?: string;
  default_validator?: DefaultValidatorOptions;
}

export const durationSchema: object = {
  type: 'string',
  pattern: '^(?=.*[1-9])(\\d+(\\.\\d+)?(ms|s|m|h))+$',
  description: 'a time above zero, such as "500ms" or "2s"',
};

export const hostConfigSchema: object = {
  type: 'object',
  additionalProperties: false,
  properties: {
    plugin_registration_timeout: durationSchema,
    plugin_request_timeout: durationSchema,
    plugin_sync_timeout: durationSchema,
    plugin_wait_timeout: durationSchema,
    stdin_plugin_timeout: durationSchema,
    default_validator: {
      type: 'object',
      additionalProperties: false,
      properties: {
        enable: { type: 'boolean' },
        reject_oci_hook_adjustment: { type: 'boolean' },
        reject_runtime_default_seccomp_adjustment: { type: 'boolean' },
        reject_unconfined_seccomp_adjustment: { type: 'boolean' },
        reject_custom_seccomp_adjustment: { type: 'boolean' },
        reject_namespace_adjustment: { type: 'boolean' },
        reject_sysctl_adjustment: { type: 'boolean' },
        required_plugins: { type: 'array', items: { type: 'string' } },
        tolerate_missing_plugins_annotation: { type: 'string' },
      },
    },
  },
};

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** Milliseconds in a text that matches `durationSchema`. */
export function durationMs(text: string): number {
  let total = 0;
  for (const [, count, unit] of text.matchAll(/([\d.]+)(ms|s|m|h)/g)) {
    total += Number(count) * UNIT_MS[unit as keyof typeof UNIT_MS];
  }
  return Math.min(Math.ceil(total), LONGEST_TIMER_MS);
}

/** In milliseconds. */
export interface Timeouts {
  registration: number;
  request: number;
  sync: number;
  wait: number;
  stdin: number;
}

export function timeoutsOf(config: HostConfig): Timeouts {
  return {
    registration: durationMs(config.plugin_registration_timeout ?? '5s'),
    request: durationMs(config.plugin_request_timeout ?? '2s'),
    sync: durationMs(config.plugin_sync_timeout ?? '15s'),
    wait: durationMs(config.plugin_wait_timeout ?? '5s'),
    stdin: durationMs(config.stdin_plugin_timeout ?? '5s'),
  };
}
