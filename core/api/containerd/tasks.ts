import {
  type CreateTaskRequest,
  type Process,
  RuncOptions,
  Status,
  TasksService,
} from '../../../proto/gen/containerd/tasks.ts';
import type { Any } from '../../../proto/gen/google/protobuf/any.ts';
import type { Init } from '../../../proto/runtime.ts';
import { DavitError } from '../../base/errors.ts';
import { readProcess, readResources, readSpec } from '../../lifecycle/tasks/client-spec.ts';
import type { Ending, ProcessStatus } from '../../lifecycle/tasks/process.ts';
import type { Task } from '../../lifecycle/tasks/task.ts';
import { signalNumber } from '../../linux/process.ts';
import { namespaceOf } from '../../services/namespace.ts';
import { mountsFromWire } from '../../services/snapshot-wire.ts';
import { timestampOf, timestampOfMillis } from '../../services/timestamp.ts';
import { type CallContext, decodeMessage, type Implementation, implement } from '../../ttrpc/service.ts';
import { definitionOf } from './containers.ts';
import { compileFilters } from './filters.ts';
import type { ContainerdParts } from './parts.ts';
import { metricsOf } from './task-metrics.ts';

const STATUSES = {
  created: Status.CREATED,
  running: Status.RUNNING,
  paused: Status.PAUSED,
  stopped: Status.STOPPED,
};

function unsupported(what: string, advice: string): never {
  throw new DavitError('Unimplemented', `${what} is not supported; ${advice}`);
}

const refuseCheckpoint = (): never => unsupported('checkpoint and restore', 'start the container anew');

function checkRuncOptions(options: Any | undefined): void {
  if (!options?.typeUrl.endsWith('containerd.runc.v1.Options')) return;
  const runc = decodeMessage(RuncOptions, options.value, 'InvalidArgument');
  if (runc.criuImagePath) refuseCheckpoint();
  if (runc.noPivotRoot) unsupported('running without pivot_root', 'leave out --no-pivot');
  if (runc.binaryName || runc.root || runc.systemdCgroup)
    unsupported(
      "choosing runc's binary, root or cgroup driver",
      'set runtime_handlers or cgroup_driver in config.toml',
    );
}

function checkCreate({ checkpoint, runtimePath, options }: CreateTaskRequest): void {
  if (checkpoint.length > 0) refuseCheckpoint();
  if (runtimePath) unsupported('a runtime path', 'name one of runtime_handlers in config.toml');
  checkRuncOptions(options);
}

function endingToWire(ending: Ending | undefined): Init<Pick<Process, 'exitStatus' | 'exitedAt'>> {
  return ending ? { exitStatus: ending.code, exitedAt: timestampOf(ending.finishedAt) } : {};
}

function toWire(task: Task, execId: string, { state, pid, stdio, ending }: ProcessStatus): Init<Process> {
  return {
    containerId: task.id,
    id: execId || task.id,
    pid,
    status: STATUSES[state],
    ...stdio,
    ...endingToWire(ending),
  };
}

/** Clients copy an exec's variables from their own spec, which lacks what plugins changed in the container's. */
function withAdjustments(env: string[], original: string[], adjusted: string[]): string[] {
  const entries = [
    ...env.filter((entry) => original.includes(entry) && adjusted.includes(entry)),
    ...adjusted.filter((entry) => !original.includes(entry)),
    ...env.filter((entry) => !original.includes(entry)),
  ];
  return [...new Map(entries.map((entry) => [entry.split('=', 1)[0], entry])).values()];
}

export function tasksService({ lifecycle }: ContainerdParts): Implementation {
  const { tasks, containers, definitions } = lifecycle;
  const taskOf = ({ containerId }: { containerId: string }, context: CallContext): Task =>
    tasks.get(namespaceOf(context), containerId);
  return implement(TasksService, {
    async create(request, context) {
      const namespace = namespaceOf(context);
      const definition = definitionOf(lifecycle, namespace, request.containerId);
      checkCreate(request);
      checkRuncOptions(definition.runtime?.options);
      const rootfs = request.rootfs.length > 0 ? mountsFromWire(request.rootfs) : [];
      const task = await tasks.create({
        namespace,
        definition,
        rootfs,
        stdio: request,
        signal: context.signal,
      });
      return { containerId: task.id, pid: task.status().pid };
    },
    async start(request, context) {
      const process = taskOf(request, context).process(request.execId);
      await process.start();
      return { pid: process.status().pid };
    },
    async delete(request, context) {
      const task = taskOf(request, context);
      return toWire(task, '', await tasks.remove(task));
    },
    deleteProcess(request, context) {
      const task = taskOf(request, context);
      return toWire(task, request.execId, task.removeProcess(request.execId));
    },
    get(request, context) {
      const task = taskOf(request, context);
      // A client that is about to attach asks this first.
      task.connect();
      return { process: toWire(task, request.execId, task.process(request.execId).status()) };
    },
    // containerd, too, reads no filter.
    list: (_request, context) => ({
      tasks: tasks.list(namespaceOf(context)).map((task) => toWire(task, '', task.status())),
    }),
    kill(request, context) {
      const task = taskOf(request, context);
      const signal = request.signal && signalNumber(request.signal);
      if (request.execId) task.process(request.execId).kill(signal);
      else task.kill(signal, request.all);
      return {};
    },
    exec(request, context) {
      const task = taskOf(request, context);
      const process = readProcess(request.spec);
      const definition = definitions.find(namespaceOf(context), task.id);
      if (definition) {
        const { env: original = [] } = readSpec(definition.spec).process;
        process.env = withAdjustments(process.env ?? [], original, task.container.spec().process.env ?? []);
      }
      task.add(request.execId, process, request);
      return {};
    },
    resizePty(request, context) {
      taskOf(request, context).process(request.execId).resize(request.width, request.height);
      return {};
    },
    closeIO(request, context) {
      if (request.stdin) taskOf(request, context).process(request.execId).endInput();
      return {};
    },
    pause: (request, context) => containers.pause(taskOf(request, context).container).then(() => ({})),
    resume: (request, context) => containers.resume(taskOf(request, context).container).then(() => ({})),
    listPids: (request, context) => ({
      processes: taskOf(request, context)
        .pids()
        .map((pid) => ({ pid })),
    }),
    async update(request, context) {
      await containers.update(taskOf(request, context).container, readResources(request.resources));
      return {};
    },
    wait: async (request, context) =>
      endingToWire(await taskOf(request, context).process(request.execId).wait()),
    checkpoint: refuseCheckpoint,
    metrics({ filters }, context) {
      const namespace = namespaceOf(context);
      const matches = compileFilters(filters);
      const live = tasks.list(namespace).filter((task) => task.status().state !== 'stopped');
      const metrics = live
        .filter(({ id }) =>
          matches(([field]) => (field === 'id' ? id : field === 'namespace' ? namespace : undefined)),
        )
        .map(({ id, container }) => ({
          id,
          timestamp: timestampOfMillis(Date.now()),
          data: metricsOf(lifecycle.stats.cgroupOf(container)),
        }));
      return { metrics };
    },
  });
}
