import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { eventually, ok } from './process.ts';
import type { RuntimeProcess } from './runtime-process.ts';
import { scratch, writeFile } from './tools.ts';

type Config = Record<string, unknown>;

export interface Pod {
  id: string;
  /** Creates a container from CRI ContainerConfig fields and returns its id. The image must be pulled. */
  create(image: string, config?: Config): Promise<string>;
  /** Creates and starts a container, waits for its exit, and returns its output. */
  output(image: string, config?: Config): Promise<string>;
  remove(): Promise<void>;
}

function configFile(config: Config): string {
  return writeFile(join(scratch(), 'config.json'), JSON.stringify(config));
}

/** Waits for a container to exit and returns its exit code. */
export function exitCodeOf(daemon: RuntimeProcess, id: string): Promise<number> {
  return eventually(async () => {
    const { status } = JSON.parse(await ok(daemon.crictl(['inspect', id])));
    if (status.state !== 'CONTAINER_EXITED') throw new Error(`${id} is ${status.state}`);
    return status.exitCode;
  });
}

/** Runs a pod through crictl, from CRI PodSandboxConfig fields in snake_case. */
export async function runPod(daemon: RuntimeProcess, config: Config = {}): Promise<Pod> {
  const uid = randomUUID();
  const metadata = { name: `pod-${uid.slice(0, 8)}`, namespace: 'default', uid };
  const podFile = configFile({ metadata, log_directory: scratch(), linux: {}, ...config });
  const id = await ok(daemon.crictl(['runp', podFile]));
  let count = 0;

  function create(image: string, fields: Config = {}): Promise<string> {
    const name = `container-${++count}`;
    const file = configFile({
      metadata: { name },
      image: { image },
      log_path: `${name}.log`,
      linux: {},
      ...fields,
    });
    return ok(daemon.crictl(['create', '--no-pull', id, file, podFile]));
  }

  return {
    id,
    create,
    async output(image, fields) {
      const container = await create(image, fields);
      await ok(daemon.crictl(['start', container]));
      await exitCodeOf(daemon, container);
      return ok(daemon.crictl(['logs', container]));
    },
    async remove() {
      await ok(daemon.crictl(['rmp', '--force', id]));
    },
  };
}
