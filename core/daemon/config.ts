import { parseToml } from '../base/documents.ts';
import { unlessMissing } from '../base/errors.ts';
import { checkSchema } from '../base/schema.ts';
import { readTextFile } from '../base/text.ts';
import { type HostConfig, hostConfigSchema } from '../host/config.ts';
import type { RuntimesConfig } from '../lifecycle/runtime/runtimes.ts';
import { type ProxyPlugins, proxyPluginsSchema } from '../snapshots/proxies.ts';

export interface Config extends RuntimesConfig {
  snapshotter?: string;
  proxy_plugins?: ProxyPlugins;
  cni_bin_dirs: string[];
  built_in_network?: boolean;
  log_level: string;
  metrics_address?: string;
  nri: HostConfig;
}

const DEFAULTS: Config = { cni_bin_dirs: ['/opt/cni/bin', '/usr/lib/cni'], log_level: 'info', nri: {} };

const NAME = { type: 'string', minLength: 1 };

const SCHEMA = {
  type: 'object',
  additionalProperties: false,
  properties: {
    oci_runtime: NAME,
    runtime_handlers: {
      type: 'object',
      propertyNames: {
        pattern: '^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$',
        description: 'tables named as a RuntimeClass names them: up to 63 of a-z, 0-9 and inner dashes',
      },
      additionalProperties: {
        type: 'object',
        additionalProperties: false,
        required: ['oci_runtime'],
        properties: { oci_runtime: NAME },
      },
    },
    cgroup_driver: { enum: ['cgroupfs', 'systemd'] },
    snapshotter: NAME,
    proxy_plugins: proxyPluginsSchema,
    cni_bin_dirs: {
      type: 'array',
      minItems: 1,
      items: { type: 'string', pattern: '^/', description: 'an absolute path' },
    },
    built_in_network: { type: 'boolean' },
    log_level: { enum: ['debug', 'info', 'warn', 'error'] },
    metrics_address: {
      type: 'string',
      pattern: '^([\\w.-]+|\\[[\\da-fA-F:.]+\\]):\\d{1,5}$',
      description: 'HOST:PORT, such as 127.0.0.1:9464',
    },
    nri: hostConfigSchema,
  },
};

/** Reads config.toml, which is optional. */
export async function loadConfig(path: string): Promise<Config> {
  const text = unlessMissing(() => readTextFile(path));
  if (text === undefined) return DEFAULTS;
  return { ...DEFAULTS, ...(await checkSchema<Partial<Config>>(SCHEMA, await parseToml(text, path), path)) };
}
