import { Container, ContainersService } from '../../../proto/gen/containerd/containers.ts';
import {
  ContainerCreate,
  ContainerDelete,
  ContainerUpdate,
} from '../../../proto/gen/containerd/event-types.ts';
import { DavitError } from '../../base/errors.ts';
import { stringifyJson } from '../../base/json.ts';
import { nowNanos } from '../../base/time.ts';
import type { Container as Running } from '../../lifecycle/container/container.ts';
import type { Lifecycle } from '../../lifecycle/lifecycle.ts';
import { DEFAULT_RUNTIME } from '../../lifecycle/runtime/runtimes.ts';
import { notTheClients } from '../../lifecycle/tasks/tasks.ts';
import { isIdentifier, namespaceOf } from '../../services/namespace.ts';
import { timestampOf } from '../../services/timestamp.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import { packAny } from './any.ts';
import { compileFilters } from './filters.ts';
import { checkedLabels, labelAt, updatedLabels } from './labels.ts';
import type { ContainerdParts } from './parts.ts';

const SPEC_TYPE = 'types.containerd.io/opencontainers/runtime-spec/1/Spec';
const ONE_EXTENSION = 'extensions.';
const CHANGEABLE = ['spec', 'image', 'snapshotkey', 'extensions'];

/** A container of `davit run` or CRI. It names no snapshot, because ctr would remove that. */
function describe(container: Running): Container {
  const { id, record, config, pod } = container;
  const createdAt = timestampOf(record.createdAt);
  return Container.create({
    id,
    labels: config.labels,
    image: record.image.name,
    runtime: { name: pod.record.runtimeHandler || DEFAULT_RUNTIME },
    spec: { typeUrl: SPEC_TYPE, value: Buffer.from(stringifyJson(container.spec())) },
    snapshotter: record.snapshotter,
    createdAt,
    updatedAt: createdAt,
  });
}

/** One that a client of this API made. */
export function definitionOf({ definitions, tasks }: Lifecycle, namespace: string, id: string): Container {
  const definition = definitions.find(namespace, id);
  if (definition) return definition;
  const other = tasks.containerOf(namespace, id);
  throw other
    ? notTheClients(other)
    : new DavitError('NotFound', `there is no container ${JSON.stringify(id)}`);
}

function checked(container: Container): Container {
  const refuse = (problem: string): never => {
    throw new DavitError(
      'InvalidArgument',
      `container ${JSON.stringify(container.id.slice(0, 80))}: ${problem}`,
    );
  };
  if (!isIdentifier(container.id))
    refuse('an id is up to 76 letters and digits, with single dots, dashes or underscores between them');
  if (!container.runtime?.name) refuse('it needs runtime.name');
  if (!container.spec) refuse('it needs a spec');
  if (container.snapshotKey && !container.snapshotter) refuse('a snapshot key needs a snapshotter');
  if (container.sandbox)
    throw new DavitError('Unimplemented', 'sandboxes are not supported; use CRI for pods');
  return { ...container, labels: checkedLabels(container.labels), updatedAt: timestampOf(nowNanos()) };
}

function updated(current: Container, given: Container, paths: string[]): Container {
  const source = (path: string): Container => (paths.length === 0 || paths.includes(path) ? given : current);
  const extensionPaths = paths.filter((path) => path.startsWith(ONE_EXTENSION));
  const extensions = new Map(Object.entries(source('extensions').extensions));
  for (const key of extensionPaths.map((path) => path.slice(ONE_EXTENSION.length))) {
    const extension = Object.hasOwn(given.extensions, key) && given.extensions[key];
    if (extension) extensions.set(key, extension);
    else extensions.delete(key);
  }
  return checked({
    ...current,
    labels: updatedLabels(current.labels, given.labels, paths, [...CHANGEABLE, ...extensionPaths]),
    spec: source('spec').spec,
    image: source('image').image,
    snapshotKey: source('snapshotkey').snapshotKey,
    extensions: Object.fromEntries(extensions),
  });
}

function fieldOf(container: Container, [name, ...rest]: string[]): string | undefined {
  if (name === 'labels') return labelAt(container.labels, rest);
  if (name === 'runtime') return rest[0] === 'name' ? container.runtime?.name : undefined;
  return name === 'id' || name === 'image' ? container[name] : undefined;
}

export function containersService({ lifecycle, events, images }: ContainerdParts): Implementation {
  const { definitions, tasks } = lifecycle;
  const list = (namespace: string, filters: string[]): Container[] => {
    const matches = compileFilters(filters);
    const others = lifecycle.containers.list(namespace).filter(({ record }) => !record.supplied);
    return [...definitions.list(namespace), ...others.map(describe)].filter((container) =>
      matches((path) => fieldOf(container, path)),
    );
  };
  return implement(ContainersService, {
    get({ id }, context) {
      const namespace = namespaceOf(context);
      const other = !definitions.find(namespace, id) && tasks.containerOf(namespace, id);
      return { container: other ? describe(other) : definitionOf(lifecycle, namespace, id) };
    },
    list: ({ filters }, context) => ({ containers: list(namespaceOf(context), filters) }),
    async *listStream({ filters }, context) {
      for (const container of list(namespaceOf(context), filters)) yield { container };
    },
    create({ container: given = Container.create() }, context) {
      const namespace = namespaceOf(context);
      const container = checked(given);
      container.createdAt = container.updatedAt;
      if (definitions.find(namespace, given.id) || tasks.containerOf(namespace, given.id))
        throw new DavitError('AlreadyExists', `container ${given.id} exists; remove it or choose another id`);
      definitions.save(namespace, container);
      events.publish(namespace, '/containers/create', packAny(ContainerCreate, container));
      return { container };
    },
    update({ container: given = Container.create(), updateMask }, context) {
      const namespace = namespaceOf(context);
      const container = updated(definitionOf(lifecycle, namespace, given.id), given, updateMask?.paths ?? []);
      definitions.save(namespace, container);
      events.publish(namespace, '/containers/update', packAny(ContainerUpdate, container));
      return { container };
    },
    async delete({ id }, context) {
      const namespace = namespaceOf(context);
      definitionOf(lifecycle, namespace, id);
      // A task with no container could not be reached again.
      if (tasks.containerOf(namespace, id)?.record.supplied) await tasks.remove(tasks.get(namespace, id));
      definitions.remove(namespace, id);
      events.publish(namespace, '/containers/delete', packAny(ContainerDelete, { id }));
      await images.collectAfterDelete(namespace, false);
      return {};
    },
  });
}
