import type * as api from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import { streamFrom } from '../../base/channel.ts';
import { DavitError } from '../../base/errors.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import { readLog } from '../../lifecycle/container/log-reader.ts';
import { isPaused } from '../../lifecycle/container/pause.ts';
import { publishedPorts } from '../../lifecycle/host-ports.ts';
import { namespaceOf } from '../../services/namespace.ts';
import type { CallContext, Handlers } from '../../ttrpc/service.ts';
import { describeEvent } from './events.ts';
import { serveExec } from './exec.ts';
import { explain } from './explain.ts';
import { findAnywhere, previousAttempt } from './find.ts';
import { detailsOf } from './inspect.ts';
import type { DavitParts } from './parts.ts';
import { serveDryRun, serveRun } from './run.ts';
import { requestedResources } from './update.ts';

function describe(container: Container): Init<api.Container> {
  const { id, name, pod, record } = container;
  const { createdAt, startedAt, exit, image } = record;
  const state = isPaused(container) ? 'paused' : record.state;
  return {
    id,
    name,
    podId: pod.id,
    image: image.name,
    state,
    createdAt,
    startedAt,
    exit,
    ips: pod.ips,
    ports: publishedPorts(pod),
  };
}

export function containerHandlers(parts: DavitParts): Handlers<typeof api.ContainersService> {
  const { containers, standalone } = parts.lifecycle;
  const named = (nameOrId: string, context: CallContext): Container => {
    const namespace = namespaceOf(context);
    const container = containers.findByName(namespace, nameOrId);
    if (container) return container;
    throw new DavitError(
      'NotFound',
      `there is no container ${JSON.stringify(nameOrId)} in namespace ${namespace}; see davit ps -a`,
    );
  };
  return {
    run: (requests, context) => streamFrom((send) => serveRun(parts, { requests, context, send })),
    exec: (requests, context) => streamFrom((send) => serveExec(parts, { requests, context, send })),
    dryRun: (requests, context) => streamFrom((send) => serveDryRun(parts, { requests, context, send })),
    async *explain({ container }, context) {
      yield* explain(findAnywhere(containers.list(), namespaceOf(context), container));
    },
    async *list({ all }, context) {
      const listed = containers.list(namespaceOf(context));
      yield* listed.filter(({ record }) => all || record.state === 'running').map(describe);
    },
    inspect(request, context) {
      const container = named(request.container, context);
      return { container: describe(container), details: detailsOf(container) };
    },
    events(_request, context) {
      const namespace = namespaceOf(context);
      return parts.lifecycle.events.subscribe(context.signal, (event) => describeEvent(event, namespace));
    },
    async *logs({ container, follow, previous, tail }, context) {
      const latest = findAnywhere(containers.list(), namespaceOf(context), container);
      const found = previous ? previousAttempt(containers.list(), latest) : latest;
      for await (const batch of readLog(found, { follow, tail, signal: context.signal })) {
        yield {
          entries: batch.map(({ time, stream, data }) => ({ time, stderr: stream === 'stderr', data })),
        };
      }
    },
    async stop(request, context) {
      const container = named(request.container, context);
      await containers.stop(container, request.graceSeconds, context.signal);
      if (container.record.state === 'exited') await standalone.settled(container);
      return {};
    },
    async pause(request, context) {
      await containers.pause(named(request.container, context));
      return {};
    },
    async resume(request, context) {
      await containers.resume(named(request.container, context));
      return {};
    },
    async update(request, context) {
      const container = named(request.container, context);
      await containers.update(container, requestedResources(request, container.spec().linux.resources));
      return {};
    },
    async remove(request, context) {
      if (request.force && !containers.findByName(namespaceOf(context), request.container)) return {};
      const container = named(request.container, context);
      if (container.record.state === 'running' && !request.force) {
        throw new DavitError(
          'FailedPrecondition',
          `container ${JSON.stringify(request.container)} is ${describe(container).state}; stop it first, or use davit rm -f`,
        );
      }
      await standalone.remove(container);
      return {};
    },
  };
}
