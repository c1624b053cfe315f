// Retells what happens to containers, through whichever API, in containerd's terms.
import * as types from '../../../proto/gen/containerd/event-types.ts';
import type { Any } from '../../../proto/gen/google/protobuf/any.ts';
import type { LifecycleEvent } from '../../lifecycle/context.ts';
import { taskIdOf } from '../../lifecycle/tasks/task.ts';
import { timestampOf } from '../../services/timestamp.ts';
import { packAny } from './any.ts';
import type { ContainerdParts } from './parts.ts';

type ContainerEvent = Extract<LifecycleEvent, { subject: 'container' }>;

/** A container's record has lost its pid by the time that its exit is told. */
const pids = new WeakMap<object, number>();

/** A container of davit's is both a container and a task of containerd's. */
function* retold({ action, container }: ContainerEvent): Generator<[topic: string, event: Any]> {
  const { record, config } = container;
  const id = taskIdOf(container);
  const image = record.image.name;
  if (record.process) pids.set(container, record.process.pid);
  const task = { containerId: id, pid: pids.get(container) };
  // The Containers service tells of its own records, which outlast their tasks.
  if (record.supplied && (action === 'create' || action === 'update' || action === 'remove')) return;
  switch (action) {
    case 'create':
      return yield ['/containers/create', packAny(types.ContainerCreate, { id, image })];
    case 'update':
      return yield [
        '/containers/update',
        packAny(types.ContainerUpdate, { id, image, labels: config.labels, snapshotKey: id }),
      ];
    case 'remove':
      return yield ['/containers/delete', packAny(types.ContainerDelete, { id })];
    case 'start':
      yield ['/tasks/create', packAny(types.TaskCreate, { ...task, bundle: container.bundleDir })];
      return yield ['/tasks/start', packAny(types.TaskStart, task)];
    case 'pause':
      return yield ['/tasks/paused', packAny(types.TaskPaused, task)];
    case 'resume':
      return yield ['/tasks/resumed', packAny(types.TaskResumed, task)];
    case 'exit': {
      // One that never started had no task.
      if (!record.exit || record.startedAt === undefined) return;
      const ended = {
        ...task,
        exitStatus: record.exit.code >>> 0,
        exitedAt: timestampOf(record.exit.finishedAt),
      };
      if (record.exit.reason === 'OOMKilled') yield ['/tasks/oom', packAny(types.TaskOOM, task)];
      yield ['/tasks/exit', packAny(types.TaskExit, { ...ended, id })];
      return yield ['/tasks/delete', packAny(types.TaskDelete, ended)];
    }
  }
}

export function relayLifecycleEvents({ events, lifecycle }: ContainerdParts): void {
  lifecycle.events.listen((event) => {
    if (event.subject !== 'container') return;
    for (const [topic, any] of retold(event)) events.publish(event.container.pod.namespace, topic, any);
  });
}
