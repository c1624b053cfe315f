// CRI without a process per call, for tests that make many calls or need exact timing between them.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dialTtrpc } from '../../core/ttrpc/client.ts';
import { ContainerState, ImageService, RuntimeService } from '../../proto/gen/cri.ts';
import { Daemon } from './daemon.ts';
import { dialGrpc } from './grpc-client.ts';
import { eventually } from './process.ts';
import type { RuntimeProcess } from './runtime-process.ts';

/** Lasts until `close` or the daemon's end. Configs are CRI's, in lowerCamelCase. */
export async function criClient(daemon: RuntimeProcess, image?: string) {
  const isDavit = daemon instanceof Daemon;
  const connection = isDavit ? await dialTtrpc(`${daemon.socket}.ttrpc`) : await dialGrpc(daemon.socket);
  const podConfigs = new Map();
  const runtime = connection.service(RuntimeService);
  const images = connection.service(ImageService);
  if (image) await images.pullImage({ image: { image } });

  async function runPod(config = {}) {
    const uid = randomUUID();
    const metadata = { name: `pod-${uid.slice(0, 8)}`, namespace: 'default', uid };
    // containerd keeps a log only where it is told to.
    const full = { metadata, logDirectory: isDavit ? '' : daemon.path('var/log/pods', uid), ...config };
    const { podSandboxId } = await runtime.runPodSandbox({ config: full });
    if (!isDavit) podConfigs.set(podSandboxId, full);
    return podSandboxId;
  }

  async function create(podSandboxId, script, config = {}) {
    const defaults = {
      metadata: { name: `c-${randomUUID().slice(0, 8)}` },
      image: { image },
      command: ['sh', '-c', script],
      logPath: isDavit ? '' : `${randomUUID()}.log`,
    };
    const request = {
      podSandboxId,
      sandboxConfig: podConfigs.get(podSandboxId),
      config: { ...defaults, ...config },
    };
    return (await runtime.createContainer(request)).containerId;
  }

  async function start(podSandboxId, script, config = {}) {
    const containerId = await create(podSandboxId, script, config);
    await runtime.startContainer({ containerId });
    return containerId;
  }

  async function status(containerId) {
    return (await runtime.containerStatus({ containerId })).status;
  }

  /** Waits for the exit; gives the status, with the log's text as `output`. */
  async function exited(containerId) {
    await eventually(async () => (await status(containerId)).state === ContainerState.CONTAINER_EXITED);
    const final = await status(containerId);
    const log = readFileSync(final.logPath, 'utf8');
    return {
      ...final,
      output: log.replace(/^\S+ \S+ (?:P (.*)\n|F )/gm, '$1').trim(),
    };
  }

  return {
    connection,
    runtime,
    images,
    runPod,
    create,
    start,
    status,
    exited,
    output: async (pod, script, config = {}) => (await exited(await start(pod, script, config))).output,
    async removeAll() {
      const { items } = await runtime.listPodSandbox({});
      await Promise.all(items.map(({ id }) => runtime.removePodSandbox({ podSandboxId: id })));
    },
    close: () => connection.close(),
  };
}
