// The small languages of the flags of run and update.
import { isIPv4 } from 'node:net';
import { resolve } from 'node:path';
import type * as cri from '../../../proto/gen/cri.ts';
import { Protocol } from '../../../proto/gen/cri.ts';
import type { Init } from '../../../proto/runtime.ts';
import type { DavitError } from '../../base/errors.ts';
import { usageError } from '../../terminal/usage.ts';

const CPU_PERIOD_MICROSECONDS = 100_000;

function invalid(flag: string, text: string, wanted: string): DavitError {
  return usageError(`${flag} ${JSON.stringify(text)}: use ${wanted}`);
}

export function parseAssignment(flag: string, text: string): [string, string] {
  const split = text.indexOf('=');
  if (split < 1) throw invalid(flag, text, 'KEY=VALUE');
  return [text.slice(0, split), text.slice(split + 1)];
}

/** A bare name takes this process's value, and gives nothing if it has none. */
export function parseEnv(text: string): cri.KeyValue[] {
  const bare = text && !text.includes('=');
  const [key, value] = bare ? [text, process.env[text]] : parseAssignment('--env', text);
  return typeof value === 'string' ? [{ key, value: Buffer.from(value) }] : [];
}

export function parseVolume(text: string): Init<cri.Mount> {
  const [, source, containerPath, mode] = /^([^:]+):(\/[^:]*)(?::(ro|rw))?$/.exec(text) ?? [];
  if (!source) throw invalid('--volume', text, 'SRC:DST or SRC:DST:ro, where DST is an absolute path');
  if (resolve(containerPath ?? '') === '/')
    throw invalid('--volume', text, "a DST other than /, which is the image's");
  return { hostPath: resolve(source), containerPath, readonly: mode === 'ro' };
}

export function parseDevicePath(text: string): cri.Device {
  const [, hostPath, containerPath, permissions = 'rwm'] =
    /^(\/[^:]*)(?::(\/[^:]*))?(?::([rwm]{1,3}))?$/.exec(text) ?? [];
  if (!hostPath) throw invalid('--device', text, '/dev/NAME[:/dev/NAME[:rwm]]');
  return { hostPath, containerPath: containerPath ?? hostPath, permissions };
}

/** Only the outline is checked: what a name means is for a plugin to say. */
export function parseDeviceName(text: string): cri.CDIDevice {
  if (/^[^/=]+\/[^=]+=./.test(text)) return { name: text };
  throw invalid('--device', text, 'a CDI name such as example.com/accel=0, or a path such as /dev/fuse');
}

export function parseCpus(text: string): Init<cri.LinuxContainerResources> {
  const cpus = /^\d{0,6}\.?\d+$/.test(text) ? Number(text) : 0;
  if (cpus < 0.01 || cpus > 1e6) throw invalid('--cpus', text, 'a number from 0.01 up, such as 1.5');
  return {
    cpuPeriod: BigInt(CPU_PERIOD_MICROSECONDS),
    cpuQuota: BigInt(Math.round(cpus * CPU_PERIOD_MICROSECONDS)),
  };
}

/** Every suffix is a power of 1024, as in other container tools. */
export function parseMemory(text: string): bigint {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)(?:([kmgt])i?)?b?$/i.exec(text) ?? [];
  const bytes = Math.floor(Number(amount) * 1024 ** ['', 'k', 'm', 'g', 't'].indexOf(unit.toLowerCase()));
  if (bytes >= 1024 ** 2 && Number.isSafeInteger(bytes)) return BigInt(bytes);
  throw invalid('--memory', text, 'a size from 1m up, such as 512m or 2g');
}

export function parseCpuShares(text: string): bigint {
  if (/^\d{1,6}$/.test(text) && Number(text) >= 2 && Number(text) <= 262_144) return BigInt(text);
  throw invalid('--cpu-shares', text, 'a whole number from 2 to 262144');
}

export function checkCpuset(text: string, flag: string): string {
  const isRange = (part: string): boolean => {
    const [, first, last = first] = /^(\d{1,4})(?:-(\d{1,4}))?$/.exec(part) ?? [];
    return Number(first) <= Number(last);
  };
  if (text.split(',').every(isRange)) return text;
  throw invalid(flag, text, 'numbers and rising ranges, such as 0-3,6');
}

export function parsePidsLimit(text: string): bigint {
  if (/^(-1|[1-9]\d{0,6})$/.test(text) && Number(text) <= 2 ** 22) return BigInt(text);
  throw invalid('--pids-limit', text, 'a whole number from 1 to 4194304, or -1 for no limit');
}

export function parsePort(text: string): cri.PortMapping {
  const [, hostIp = '', host, container, protocol] =
    /^(?:([\d.]+):)?(\d+):(\d+)(?:\/(tcp|udp))?$/.exec(text) ?? [];
  const [hostPort, containerPort] = [Number(host), Number(container)];
  if (
    (hostIp && !isIPv4(hostIp)) ||
    ![hostPort, containerPort].every((port) => port >= 1 && port <= 65_535)
  ) {
    throw invalid(
      '--publish',
      text,
      '[IP:]HOST:CONTAINER[/udp], with an IPv4 address and ports from 1 to 65535',
    );
  }
  return { hostIp, hostPort, containerPort, protocol: protocol === 'udp' ? Protocol.UDP : Protocol.TCP };
}

export function checkUser(text: string): string {
  if (/^[^:]+(:[^:]+)?$/.test(text)) return text;
  throw invalid('--user', text, 'USER or USER:GROUP, each a name or an id');
}

export function checkWorkdir(text: string): string {
  if (text.startsWith('/')) return text;
  throw invalid('--workdir', text, 'an absolute path');
}
