import { DavitError, messageOf } from '../../base/errors.ts';
import { isObject } from '../../base/json.ts';
import type { Logger } from '../../base/log.ts';
import type { Paths } from '../../base/paths.ts';
import { isPinnedNamespace } from '../../linux/namespaces.ts';
import { builtInNetwork } from './built-in.ts';
import { configFiles, type NetworkConfig, type PluginConfig, readNetworkConfig } from './config.ts';
import { findIptables, openFirewall } from './firewall.ts';
import { addressesIn, findPlugin, type Invocation, invoke, requireReady } from './invoke.ts';
import { withPodCidr } from './pod-cidr.ts';
import { bandwidthOf, type NetworkRequest } from './request.ts';

export type { NetworkConfig, NetworkRequest };

export interface Attachment {
  /** IPv4 first. */
  ips: string[];
  /** What the last plugin printed. */
  result: unknown;
}

export interface NetworksOptions {
  paths: Pick<Paths, 'prefix' | 'stateDir' | 'cniConfigDir'>;
  binDirs: readonly string[];
  log: Logger;
  /** False leaves pods without a network until there is a CNI config. */
  builtIn?: boolean;
  /** For each call of a plugin. */
  timeoutMs?: number;
}

const DEFAULT_TIMEOUT_MS = 120_000;

/** With nothing to map, portmap only passes its input on, at the cost of a process. */
function chainFor(network: NetworkConfig, request: NetworkRequest): PluginConfig[] {
  return network.plugins.filter(
    (plugin) => plugin.type !== 'portmap' || request.portMappings.length > 0 || 'runtimeConfig' in plugin,
  );
}

/** Connects pods' network namespaces through CNI plugins. Calls for one pod must not overlap. */
export class Networks {
  readonly #options: NetworksOptions;
  readonly #firewalls = new Map<string, Promise<void>>();
  #reportedProblems = '';

  constructor(options: NetworksOptions) {
    this.#options = options;
  }

  /** The network for a new pod, from the files as they are now. Throws what stands in the way. */
  select(): NetworkConfig {
    const network = this.#configured() ?? this.#builtIn();
    for (const { type, ipam } of network.plugins) {
      findPlugin(type, this.#options.binDirs);
      if (type === 'bridge' && isObject(ipam) && ipam.type)
        findPlugin(String(ipam.type), this.#options.binDirs);
    }
    if (network.builtIn) findIptables();
    return withPodCidr(network, this.#options.paths.stateDir);
  }

  async status(): Promise<{ ready: boolean; reason: string }> {
    try {
      await requireReady(this.select(), this.#options.binDirs);
      return { ready: true, reason: '' };
    } catch (error) {
      return { ready: false, reason: messageOf(error) };
    }
  }

  /** On failure, takes back what the plugins had done. */
  async attach(network: NetworkConfig, request: NetworkRequest): Promise<Attachment> {
    // Refused before any plugin has something to undo.
    bandwidthOf(request.annotations);
    await this.#prepareFirewall(network);
    let result: unknown;
    try {
      for (const plugin of chainFor(network, request)) {
        result = await this.#invoke({ command: 'ADD', network, plugin, request, prevResult: result });
      }
    } catch (error) {
      await this.detach(network, { ...request, signal: undefined });
      throw error;
    }
    return { ips: addressesIn(result), result };
  }

  /**
   * Repeatable, and works once the namespace is gone. A failure ends the chain, so that an address is not freed
   * while rules still lead to it. Without an attachment it is only logged: what broke ADD tends to break DEL,
   * and the pod must stay removable.
   */
  async detach(network: NetworkConfig, original: NetworkRequest, attachment?: Attachment): Promise<void> {
    const request = {
      ...original,
      netnsPath: isPinnedNamespace(original.netnsPath) ? original.netnsPath : '',
    };
    const prevResult = network.cniVersion.startsWith('0.3.') ? undefined : attachment?.result;
    for (const plugin of chainFor(network, request).reverse()) {
      await this.#invoke({ command: 'DEL', network, plugin, request, prevResult }).catch((err: unknown) => {
        this.#options.log.warn({ err, pod: request.podId }, 'a CNI plugin could not clean up');
        if (attachment || request.signal?.aborted) throw err;
      });
    }
  }

  #invoke(call: Omit<Invocation, 'binDirs' | 'timeoutMs'>): Promise<unknown> {
    const { binDirs, timeoutMs = DEFAULT_TIMEOUT_MS } = this.#options;
    return invoke({ ...call, binDirs, timeoutMs });
  }

  #builtIn(): NetworkConfig {
    const { builtIn = true, paths } = this.#options;
    if (builtIn) return builtInNetwork(paths);
    throw new DavitError(
      'FailedPrecondition',
      `there is no CNI config in ${paths.cniConfigDir}, and built_in_network is false`,
    );
  }

  /** Undefined only when there is no file at all: a broken one must not put pods on the built-in network. */
  #configured(): NetworkConfig | undefined {
    const problems: string[] = [];
    let network: NetworkConfig | undefined;
    for (const file of configFiles(this.#options.paths.cniConfigDir)) {
      try {
        network = readNetworkConfig(file);
        break;
      } catch (error) {
        problems.push(messageOf(error));
      }
    }
    const summary = problems.join('; ');
    if (summary && summary !== this.#reportedProblems)
      this.#options.log.warn({ problems }, 'skipped CNI config files');
    this.#reportedProblems = summary;
    if (summary && !network) throw new DavitError('FailedPrecondition', `no usable CNI config: ${summary}`);
    return network;
  }

  async #prepareFirewall({ builtIn }: NetworkConfig): Promise<void> {
    if (!builtIn) return;
    const opening = this.#firewalls.get(builtIn.subnet) ?? openFirewall(builtIn);
    this.#firewalls.set(builtIn.subnet, opening);
    try {
      await opening;
    } catch (error) {
      this.#firewalls.delete(builtIn.subnet);
      throw error;
    }
  }
}
