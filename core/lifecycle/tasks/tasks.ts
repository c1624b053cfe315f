import { DavitError } from '../../base/errors.ts';
import { withRollback } from '../../base/rollback.ts';
import type { Container } from '../container/container.ts';
import type { Containers } from '../container/containers.ts';
import type { Context } from '../context.ts';
import { holdStdin } from '../runtime/stdin-holder.ts';
import type { Standalone } from '../standalone.ts';
import { checkedStdio } from './fifos.ts';
import type { ProcessStatus } from './process.ts';
import { Task, taskIdOf } from './task.ts';
import { type TaskRequest, workloadOf } from './workload.ts';

export function notTheClients({ id }: Container): DavitError {
  const problem = `container ${id.slice(0, 12)} was made by davit run or CRI; change or remove it there`;
  return new DavitError('FailedPrecondition', problem);
}

/** containerd's tasks. A new one is a one-container pod, and every other container that has run is one too. */
export class Tasks {
  readonly #context: Context;
  readonly #containers: Containers;
  readonly #standalone: Standalone;
  readonly #tasks = new WeakMap<Container, Task>();

  constructor(context: Context, containers: Containers, standalone: Standalone) {
    this.#context = context;
    this.#containers = containers;
    this.#standalone = standalone;
  }

  /** By its whole id, or by its name if it is alone in its pod. */
  containerOf(namespace: string, id: string): Container | undefined {
    return this.#containers
      .list(namespace)
      .find((each) => taskIdOf(each) === id || (each.pod.record.standalone && each.name === id));
  }

  list(namespace: string): Task[] {
    return this.#containers.list(namespace).flatMap((container) => this.#taskOf(container) ?? []);
  }

  get(namespace: string, id: string): Task {
    const container = this.containerOf(namespace, id);
    const task = container && this.#taskOf(container);
    if (task) return task;
    throw new DavitError('NotFound', `container ${JSON.stringify(id)} has no task`);
  }

  /** The process exists, and waits for `start`. */
  async create(request: TaskRequest): Promise<Task> {
    const { namespace, definition, signal } = request;
    if (this.containerOf(namespace, definition.id))
      throw new DavitError('AlreadyExists', `container ${definition.id} has a task; remove that first`);
    const stdio = checkedStdio(request.stdio);
    const container = await this.#standalone.create(workloadOf(this.#context, { ...request, stdio }));
    return withRollback(this.#context.log, async (undo) => {
      undo('remove the task', () => this.#standalone.remove(container));
      await this.#containers.launch(container);
      if (stdio.stdin && !stdio.terminal) holdStdin(container);
      signal.throwIfAborted();
      const task = this.get(namespace, definition.id);
      task.connect();
      return task;
    });
  }

  async remove(task: Task): Promise<ProcessStatus> {
    const { container } = task;
    if (!container.record.supplied) throw notTheClients(container);
    const { state, pid } = task.status();
    if (state === 'running' || state === 'paused')
      throw new DavitError('FailedPrecondition', `task ${task.id} is ${state}; kill it first`);
    await this.#standalone.remove(container);
    return { ...task.status(), pid };
  }

  #taskOf(container: Container): Task | undefined {
    const { supplied, state } = container.record;
    if (!supplied && state === 'created') return undefined;
    const known = this.#tasks.get(container);
    if (known) return known;
    const task = new Task(container, this.#containers, this.#context.log);
    this.#tasks.set(container, task);
    container.onRemoved = () => task.close();
    return task;
  }
}
