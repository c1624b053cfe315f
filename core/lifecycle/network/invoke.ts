// One call of one CNI plugin.
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Code, DavitError, errnoOf, wrap } from '../../base/errors.ts';
import { isObject, parseJson, stringifyJson } from '../../base/json.ts';
import { findExecutable, type RunOptions, type RunResult, run } from '../../linux/run.ts';
import type { NetworkConfig, PluginConfig } from './config.ts';
import { cniArguments, type NetworkRequest, runtimeConfigFor } from './request.ts';

const POD_INTERFACE = 'eth0';

export interface Invocation {
  command: 'ADD' | 'DEL';
  network: NetworkConfig;
  plugin: PluginConfig;
  request: NetworkRequest;
  prevResult: unknown;
  binDirs: readonly string[];
  timeoutMs: number;
}

const OUTPUT_LIMIT = 1024 * 1024;
/** A plugin that is killed can leave a lease with no owner's name in it, which no DEL frees. */
const CANCEL_GRACE_MS = 2000;
const STATUS_TIMEOUT_MS = 5000;
const BUSY_DELAYS_MS = [100, 400, 1500, 3000];
const MESSAGE_LIMIT = 1000;
const CODE_BY_CNI_CODE: Record<number, Code> = {
  1: 'FailedPrecondition',
  2: 'FailedPrecondition',
  7: 'FailedPrecondition',
  11: 'Unavailable',
};

export function findPlugin(type: string, binDirs: readonly string[]): string {
  const path = findExecutable(type, binDirs);
  if (path) return path;
  const advice = 'install it (Debian: containernetworking-plugins) or set cni_bin_dirs';
  throw new DavitError(
    'FailedPrecondition',
    `CNI plugin ${type} is not in ${binDirs.join(' or ')}; ${advice}`,
  );
}

function objectIn(output: Buffer): Record<string, unknown> | undefined {
  try {
    const value = parseJson(output.toString());
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function oneLine(text: string): string {
  return text
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
    .slice(0, MESSAGE_LIMIT);
}

function failureOf({ code, stdout, stderr }: RunResult): DavitError {
  const report = objectIn(stdout) ?? objectIn(stderr);
  const message = [report?.msg, report?.details]
    .filter((part) => part && typeof part === 'string')
    .join(': ');
  const text = oneLine(message || `exit code ${code} ${stderr.length > 0 ? stderr : stdout}`);
  return new DavitError(CODE_BY_CNI_CODE[Number(report?.code)] ?? 'Unknown', text);
}

function inputFor({ network, plugin, request, prevResult }: Invocation): string {
  const { capabilities, ...settings } = plugin;
  const values = runtimeConfigFor(capabilities ?? {}, request);
  if (capabilities?.ipRanges && isObject(settings.runtimeConfig))
    values.ipRanges = settings.runtimeConfig.ipRanges;
  return stringifyJson({
    ...settings,
    name: network.name,
    cniVersion: network.cniVersion,
    prevResult,
    ...(Object.keys(values).length > 0 && { runtimeConfig: values }),
  });
}

/** Runs `work` with a signal that follows `signal` after the grace period. */
async function withGrace<T>(
  signal: AbortSignal | undefined,
  work: (late: AbortSignal) => Promise<T>,
): Promise<T> {
  const late = new AbortController();
  const abort = (): void => late.abort(signal?.reason);
  let timer: NodeJS.Timeout | undefined;
  const startGrace = (): void => {
    timer = setTimeout(abort, CANCEL_GRACE_MS);
  };
  if (signal?.aborted) abort();
  signal?.addEventListener('abort', startGrace);
  try {
    return await work(late.signal);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', startGrace);
  }
}

/** A cluster's installer rewrites plugins in place, and one cannot run until it is closed. */
async function runOnceWritten(options: RunOptions): Promise<RunResult> {
  for (const delay of BUSY_DELAYS_MS) {
    try {
      return await run(options);
    } catch (error) {
      if (errnoOf(error) !== 'ETXTBSY') throw error;
    }
    await sleep(delay);
  }
  return run(options);
}

function environmentFor(command: string, binDirs: readonly string[]): Record<string, string> {
  return {
    ...process.env,
    // Plugins run iptables, which a service's or sudo's PATH may leave out.
    PATH: `${process.env.PATH || '/usr/bin:/bin'}:/usr/sbin:/sbin`,
    CNI_COMMAND: command,
    CNI_PATH: binDirs.join(':'),
  };
}

/** Throws if a plugin says that it cannot take an ADD now. Before CNI 1.1 there is no way to ask. */
export async function requireReady(
  { name, cniVersion, plugins }: NetworkConfig,
  binDirs: readonly string[],
): Promise<void> {
  if (cniVersion < '1.1') return;
  for (const { capabilities: _declared, ...settings } of plugins) {
    try {
      const outcome = await run({
        path: findPlugin(settings.type, binDirs),
        args: [],
        env: environmentFor('STATUS', binDirs),
        input: stringifyJson({ ...settings, name, cniVersion }),
        timeoutMs: STATUS_TIMEOUT_MS,
        outputLimit: OUTPUT_LIMIT,
      });
      if (outcome.code !== 0) throw failureOf(outcome);
    } catch (error) {
      throw wrap(`network ${name}: CNI plugin ${settings.type} failed STATUS`, error);
    }
  }
}

/** Returns the plugin's result; a DEL has none. */
export async function invoke(invocation: Invocation): Promise<unknown> {
  const { command, network, plugin, request, binDirs, timeoutMs } = invocation;
  const path = findPlugin(plugin.type, binDirs);
  const env = {
    ...environmentFor(command, binDirs),
    CNI_CONTAINERID: request.podId,
    CNI_NETNS: request.netnsPath,
    CNI_IFNAME: POD_INTERFACE,
    CNI_ARGS: cniArguments(request),
  };
  try {
    const input = inputFor(invocation);
    const outcome = await withGrace(request.signal, (signal) =>
      runOnceWritten({ path, args: [], env, input, timeoutMs, signal, outputLimit: OUTPUT_LIMIT }),
    );
    if (outcome.code !== 0) throw failureOf(outcome);
    if (command === 'DEL') return undefined;
    const result = objectIn(outcome.stdout);
    if (!result)
      throw new DavitError(
        'Unknown',
        `its result is not a JSON object: "${oneLine(String(outcome.stdout))}"`,
      );
    // The next plugin reads it by its version.
    return { ...result, cniVersion: result.cniVersion || network.cniVersion };
  } catch (error) {
    throw wrap(`network ${network.name}: CNI plugin ${plugin.type} failed ${command}`, error);
  }
}

/** The addresses that a result gives the pod's interface, IPv4 first. */
export function addressesIn(result: unknown): string[] {
  const { ips, interfaces } = isObject(result) ? result : {};
  const isOurs = (index: unknown): boolean => {
    const link: unknown =
      Array.isArray(interfaces) && typeof index === 'number' ? interfaces[index] : undefined;
    return !isObject(link) || link.name === POD_INTERFACE;
  };
  return (Array.isArray(ips) ? ips : [])
    .filter((ip) => isObject(ip) && isOurs(ip.interface))
    .map((ip) => String(ip.address).replace(/\/\d+$/, ''))
    .filter((address) => isIP(address) !== 0)
    .sort((first, second) => isIP(first) - isIP(second));
}
