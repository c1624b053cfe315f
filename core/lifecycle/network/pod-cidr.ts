// The node's pod address ranges, which kubelet gives once, for CNI plugins with the `ipRanges` capability.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import { isObject } from '../../base/json.ts';
import type { NetworkConfig, PluginConfig } from './config.ts';

/** Runtime state: kubelet says it again after a reboot, but not after a restart of the daemon. */
const FILE = 'pod-cidr';

function isSubnet(text: string): boolean {
  const [, address = '', length] = /^([^/%]+)\/(\d{1,3})$/.exec(text) ?? [];
  const family = isIP(address);
  return family !== 0 && Number(length) <= (family === 4 ? 32 : 128);
}

/** `podCidr` is one subnet, or several with commas between. */
export function savePodCidr(stateDir: string, podCidr: string): void {
  const subnets = podCidr.split(',').map((subnet) => subnet.trim());
  const wrong = subnets.find((subnet) => !isSubnet(subnet));
  if (wrong !== undefined) {
    throw new DavitError(
      'InvalidArgument',
      `pod_cidr: ${JSON.stringify(wrong)} is not a subnet such as 10.244.1.0/24`,
    );
  }
  const path = join(stateDir, FILE);
  writeFileSync(`${path}.new`, subnets.join(','));
  renameSync(`${path}.new`, path);
}

/** Written into the config that the pod keeps, so that DEL sees the ranges that ADD did. */
export function withPodCidr(network: NetworkConfig, stateDir: string): NetworkConfig {
  const fill = (plugin: PluginConfig): PluginConfig => {
    const { capabilities, runtimeConfig } = plugin;
    if (!isObject(capabilities) || capabilities.ipRanges !== true) return plugin;
    const saved = unlessMissing(() => readFileSync(join(stateDir, FILE), 'utf8'));
    if (!saved) return plugin;
    const ipRanges = saved.split(',').map((subnet) => [{ subnet }]);
    return { ...plugin, runtimeConfig: { ...(isObject(runtimeConfig) && runtimeConfig), ipRanges } };
  };
  return { ...network, plugins: network.plugins.map(fill) };
}
