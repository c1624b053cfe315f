import { NamespaceMode, SecurityProfile_ProfileType } from '../../../proto/gen/cri.ts';
import type { Workload } from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import type { Flags, Options } from '../../terminal/command.ts';
import { usageError } from '../../terminal/usage.ts';
import * as values from './values.ts';

export const RUN_OPTIONS = {
  rm: { help: 'remove the container when it ends' },
  detach: { short: 'd', help: 'print the id and leave the container running' },
  interactive: { short: 'i', help: 'pass standard input on' },
  tty: { short: 't', help: 'give the container a terminal' },
  name: { value: 'NAME', help: 'name the container and its pod' },
  env: { short: 'e', value: 'KEY[=VALUE]', repeat: true, help: 'set a variable, or pass this one on' },
  volume: { short: 'v', value: 'SRC:DST[:ro]', repeat: true, help: 'bind a host path' },
  annotation: { short: 'a', value: 'KEY=VALUE', repeat: true, help: 'annotate the pod, for plugins' },
  device: { value: 'NAME_OR_PATH', repeat: true, help: 'a CDI name, or /dev/SRC[:/dev/DST[:rwm]]' },
  network: { choices: ['bridge', 'host', 'none'], help: 'the network; bridge by default' },
  publish: { short: 'p', value: '[IP:]HOST:CONTAINER[/udp]', repeat: true, help: 'forward a host port' },
  cpus: { value: 'N', help: 'limit CPU time to that of N processors' },
  memory: { short: 'm', value: 'SIZE', help: 'limit memory, such as 512m' },
  snapshotter: { value: 'NAME', help: 'where the root filesystem is kept' },
  workdir: { short: 'w', value: 'DIR', help: 'the working directory' },
  user: { short: 'u', value: 'USER[:GROUP]', help: 'who the command runs as' },
  entrypoint: { value: 'PROGRAM', help: "replace the image's entrypoint and command" },
  privileged: { help: 'all capabilities and devices, and no confinement' },
  'read-only': { help: 'mount the root filesystem read-only' },
} as const satisfies Options;

/** The flags and operands of `run`, in CRI's terms. */
export function workloadFrom(flags: Flags<typeof RUN_OPTIONS>, [image, ...args]: string[]): Init<Workload> {
  const { privileged, entrypoint, cpus, memory, user, workdir } = flags;
  if (entrypoint === '' && args.length === 0) throw usageError('an empty --entrypoint needs a COMMAND');
  if (flags.publish.length > 0 && (flags.network ?? 'bridge') !== 'bridge') {
    throw usageError(`--publish does not go with --network ${flags.network}; leave one out`);
  }
  const namespaceOptions = {
    pid: NamespaceMode.CONTAINER,
    network: flags.network === 'host' ? NamespaceMode.NODE : NamespaceMode.POD,
  };
  const isPath = (device: string): boolean => device.startsWith('/');
  return {
    name: flags.name,
    noNetwork: flags.network === 'none',
    snapshotter: flags.snapshotter,
    autoRemove: flags.rm,
    detach: flags.detach,
    pod: {
      annotations: Object.fromEntries(
        flags.annotation.map((text) => values.parseAssignment('--annotation', text)),
      ),
      portMappings: flags.publish.map(values.parsePort),
      linux: { securityContext: { namespaceOptions, privileged } },
    },
    container: {
      image: { image },
      ...(entrypoint === undefined ? { args } : { command: entrypoint ? [entrypoint, ...args] : args }),
      workingDir: workdir && values.checkWorkdir(workdir),
      envs: flags.env.flatMap(values.parseEnv),
      mounts: flags.volume.map(values.parseVolume),
      devices: flags.device.filter(isPath).map(values.parseDevicePath),
      cdiDevices: flags.device.filter((device) => !isPath(device)).map(values.parseDeviceName),
      stdin: flags.interactive,
      stdinOnce: flags.interactive && !flags.detach,
      tty: flags.tty,
      linux: {
        resources: {
          ...(cpus === undefined ? {} : values.parseCpus(cpus)),
          memoryLimitInBytes: memory === undefined ? undefined : values.parseMemory(memory),
        },
        securityContext: {
          namespaceOptions,
          privileged,
          readonlyRootfs: flags['read-only'],
          // The daemon reads this as it reads an image's user, so ids and a group fit too.
          runAsUsername: user === undefined ? undefined : values.checkUser(user),
          seccomp: { profileType: SecurityProfile_ProfileType.RuntimeDefault },
        },
      },
    },
  };
}
