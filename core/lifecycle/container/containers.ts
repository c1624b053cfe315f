import { constants } from 'node:os';
import type { ContainerConfig } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Resources } from '../../base/oci-spec.ts';
import { type ProcessId, signalProcess } from '../../linux/process.ts';
import type { Context } from '../context.ts';
import { type Exec, type ExecOptions, startExec } from '../exec/exec.ts';
import type { Pod } from '../pod/pod.ts';
import { Attachment } from '../runtime/attachment.ts';
import type { Container } from './container.ts';
import { type CreateOptions, createContainer } from './create.ts';
import { endThawed, isPaused, pauseContainer, resumeContainer } from './pause.ts';
import { discardContainer } from './remove.ts';
import { reopenLog } from './reopen-log.ts';
import { applyResources } from './resources.ts';
import { launchAhead, type StartOptions, startContainer } from './start.ts';
import { stopContainer } from './stop.ts';
import { clientStep } from './trace.ts';

function requireProcess(container: Container): ProcessId {
  const { process, state } = container.record;
  if (process) return process;
  throw new DavitError(
    'FailedPrecondition',
    `container ${container.id.slice(0, 12)} is ${state}, not running`,
  );
}

/** The one way that every container takes, whichever API asked. Stop and remove can be repeated. */
export class Containers {
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  find(namespace: string, idPrefix: string): Container | undefined {
    return this.#context.containers.find(namespace, idPrefix);
  }

  /** As people refer to one: by name, else by id or a prefix of one. */
  findByName(namespace: string, nameOrId: string): Container | undefined {
    return this.#context.containers.findByName(namespace, nameOrId);
  }

  list(namespace?: string): Container[] {
    return this.#context.containers.list(namespace);
  }

  create(pod: Pod, config: ContainerConfig, options: CreateOptions = {}): Promise<Container> {
    return pod.whileReady(() => createContainer(this.#context, pod, config, options));
  }

  /** Creates the process and leaves it waiting for `start`. Optional, and at most once. */
  launch(container: Container): Promise<void> {
    return container.pod.whileReady(() =>
      container.exclusively('lifecycle', () => launchAhead(this.#context, container)),
    );
  }

  start(container: Container, options: StartOptions = {}): Promise<void> {
    return container.pod.whileReady(() =>
      container.exclusively('lifecycle', () => startContainer(this.#context, container, options)),
    );
  }

  attach(container: Container): Attachment {
    requireProcess(container);
    const attachment = new Attachment(container.bundleDir, () => container.attachments.delete(attachment));
    container.attachments.add(attachment);
    return attachment;
  }

  /** Runs a further process in the container. */
  async exec(container: Container, options: ExecOptions): Promise<Exec> {
    requireProcess(container);
    if (isPaused(container)) {
      throw new DavitError(
        'FailedPrecondition',
        `container ${container.id.slice(0, 12)} is paused; resume it first`,
      );
    }
    return startExec(this.#context, container, options);
  }

  reopenLog(container: Container, signal?: AbortSignal): Promise<void> {
    return reopenLog(container, signal);
  }

  kill(container: Container, signal: number): void {
    signalProcess(requireProcess(container), signal);
    if (signal === constants.signals.SIGKILL && isPaused(container)) {
      void endThawed(this.#context, container, () => container.ended);
    }
  }

  pause(container: Container): Promise<void> {
    return pauseContainer(this.#context, container);
  }

  resume(container: Container): Promise<void> {
    return resumeContainer(this.#context, container);
  }

  /** A client's update, which the plugins see and may change. */
  update(container: Container, requested: Resources): Promise<void> {
    return container.exclusively('lifecycle', async () => {
      if (container.record.state === 'exited') requireProcess(container);
      const { resources, trace } = await this.#context.hooks.updateContainer(container, requested);
      await applyResources(this.#context, container, resources, [
        clientStep(container.record, requested),
        ...trace,
      ]);
      await this.#context.hooks.postUpdateContainer(container);
    });
  }

  stop(container: Container, graceSeconds: number, signal?: AbortSignal): Promise<void> {
    return endThawed(this.#context, container, () => stopContainer(container, graceSeconds, signal));
  }

  /** For a pod that stops. One that never started now never will, and the plugins hear so before the pod goes. */
  async stopWithPod(container: Container): Promise<void> {
    await this.stop(container, 0);
    await container.exclusively('lifecycle', async () => {
      const { state, process } = container.record;
      if (state === 'created' && !process) await this.#context.hooks.stopContainer(container);
    });
  }

  /** Kills the container first if it runs. */
  async remove(container: Container): Promise<void> {
    // A start can slip in between the stop and the lock.
    while (this.#context.containers.has(container)) {
      await this.stop(container, 0);
      await container.exclusively('lifecycle', async () => {
        if (container.record.state === 'running' || !this.#context.containers.has(container)) return;
        await discardContainer(this.#context, container);
        this.#context.events.publish({ subject: 'container', action: 'remove', container });
      });
    }
  }
}
