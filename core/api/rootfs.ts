import { type BorrowRequest, type Loan, RootfsService } from '../../proto/gen/rootfs.ts';
import type { Init } from '../../proto/runtime.ts';
import { DavitError } from '../base/errors.ts';
import type { Container } from '../lifecycle/container/container.ts';
import type { Lifecycle } from '../lifecycle/lifecycle.ts';
import type { Loans } from '../lifecycle/loans.ts';
import { namespaceHeaders, namespaceOf } from '../services/namespace.ts';
import { type Implementation, implement } from '../ttrpc/service.ts';

interface RootfsParts {
  lifecycle: Lifecycle;
  loans: Loans;
}

function factsOf(container: Container): Init<Loan> {
  const { mounts = [], process, linux } = container.spec();
  // A spec that joins its pod's user namespace has no mappings of its own.
  const { uidMappings, gidMappings } = container.pod.userNamespace ?? linux;
  const ranges = (mappings: typeof linux.uidMappings = []): Loan['uidMappings'] =>
    mappings.map(({ containerID, hostID, size }) => ({ containerId: containerID, hostId: hostID, size }));
  return {
    runtimePaths: [...mounts.map(({ destination }) => destination), process.cwd],
    uidMappings: ranges(uidMappings),
    gidMappings: ranges(gidMappings),
  };
}

async function lend(
  { lifecycle: { containers }, loans }: RootfsParts,
  request: BorrowRequest,
  use: (loan: Init<Loan>) => Promise<void>,
): Promise<void> {
  const namespace = namespaceOf({ metadata: namespaceHeaders(request.namespace) });
  if (!request.image === !request.container)
    throw new DavitError('InvalidArgument', 'name either an image or a container');
  if (request.image && request.writable)
    throw new DavitError(
      'InvalidArgument',
      'an image cannot be written to: its files are fixed by its digest',
    );
  if (request.image) return loans.lendImage(namespace, request.image, (path) => use({ path }));
  // A hook is told a container's id, but not its namespace.
  const byId = request.namespace ? undefined : containers.list().find(({ id }) => id === request.container);
  const container = byId ?? containers.findByName(namespace, request.container);
  if (!container)
    throw new DavitError('NotFound', `there is no container ${JSON.stringify(request.container)}`);
  // Whether a file must be given the host's ids or the container's differs by snapshotter, and as it stops.
  if (request.writable && factsOf(container).uidMappings?.length)
    throw new DavitError('Unimplemented', 'the files of a container with a user namespace cannot be written');
  return loans.lendContainer(container, request, (path) => use({ ...factsOf(container), path }));
}

export function rootfsService(parts: RootfsParts): Implementation {
  return implement(RootfsService, {
    async *borrow(requests) {
      const incoming = requests[Symbol.asyncIterator]();
      const first = await incoming.next();
      if (first.done) throw new DavitError('InvalidArgument', 'the call carried no request');
      let ended: Promise<void> = Promise.resolve();
      yield await new Promise<Init<Loan>>((resolve, reject) => {
        ended = lend(parts, first.value, async (loan) => {
          resolve(loan);
          await incoming.next();
        });
        ended.catch(reject);
      });
      await ended;
    },
  });
}
