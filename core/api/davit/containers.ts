import type * as api from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import { streamFrom } from '../../base/channel.ts';
import { DavitError } from '../../base/errors.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import { readLog } from '../../lifecycle/container/log-reader.ts';
import type { CallContext, Handlers } from '../../ttrpc/service.ts';
import { namespaceOf } from '../namespace.ts';
import { explain, findAnywhere } from './explain.ts';
import type { DavitParts } from './parts.ts';
import { serveDryRun, serveRun } from './run.ts';

function describe({ id, name, pod, record }: Container): Init<api.Container> {
  const { state, createdAt, startedAt, exit, image } = record;
  return { id, name, podId: pod.id, image: image.name, state, createdAt, startedAt, exit, ips: pod.ips };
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
    dryRun: (requests, context) => streamFrom((send) => serveDryRun(parts, { requests, context, send })),
    async *explain({ container }, context) {
      yield* explain(findAnywhere(containers.list(), namespaceOf(context), container));
    },
    async *list({ all }, context) {
      const listed = containers.list(namespaceOf(context));
      yield* listed.filter(({ record }) => all || record.state === 'running').map(describe);
    },
    async *logs({ container, follow, tail }, context) {
      for await (const batch of readLog(named(container, context), {
        follow,
        tail,
        signal: context.signal,
      })) {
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
    async remove(request, context) {
      if (request.force && !containers.findByName(namespaceOf(context), request.container)) return {};
      const container = named(request.container, context);
      if (container.record.state === 'running' && !request.force) {
        throw new DavitError(
          'FailedPrecondition',
          `container ${JSON.stringify(request.container)} is running; stop it first, or use davit rm -f`,
        );
      }
      await standalone.remove(container);
      return {};
    },
  };
}
