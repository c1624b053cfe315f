import type { ContainerConfig } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Image } from '../../images/images.ts';
import { ownCapabilities, ownOomScoreAdj } from '../../linux/process.ts';
import type { Container } from '../container/container.ts';
import { hostnameOf } from '../pod/etc-files.ts';

type ImageDefaults = NonNullable<Image['config']['config']>;

const DEFAULT_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

/** A command replaces the image's entrypoint and its arguments; arguments alone replace only those. */
export function commandFor({ command, args }: ContainerConfig, image: ImageDefaults): string[] {
  const entrypoint = image.Entrypoint?.join('') ? image.Entrypoint : [];
  const line =
    command.length > 0
      ? [...command, ...args]
      : [...entrypoint, ...(args.length > 0 ? args : (image.Cmd ?? []))];
  if (line.length === 0)
    throw new DavitError('InvalidArgument', 'no command specified, and the image has none; give one');
  return line;
}

export function environmentFor({ config, pod }: Container, image: ImageDefaults): string[] {
  const variables = new Map([
    ['PATH', DEFAULT_PATH],
    ['HOSTNAME', hostnameOf(pod)],
  ]);
  if (config.tty) variables.set('TERM', 'xterm');
  for (const entry of image.Env ?? []) {
    const split = entry.indexOf('=');
    if (split > 0) variables.set(entry.slice(0, split), entry.slice(split + 1));
  }
  for (const { key, value } of config.envs) {
    if (!/^[^=\0]+$/.test(key) || value.includes(0)) {
      throw new DavitError(
        'InvalidArgument',
        `env ${JSON.stringify(key)}: a name cannot be empty or hold "=", and nothing can hold NUL`,
      );
    }
    variables.set(key, Buffer.from(value).toString());
  }
  return [...variables].map(([name, value]) => `${name}=${value}`);
}

/** Without CAP_SYS_RESOURCE a score cannot go below the daemon's, and the runtime would fail trying. */
export function oomScoreFor(config: ContainerConfig): number {
  const wanted = Number(config.linux?.resources?.oomScoreAdj ?? 0);
  return ownCapabilities().includes('CAP_SYS_RESOURCE') ? wanted : Math.max(wanted, ownOomScoreAdj());
}
