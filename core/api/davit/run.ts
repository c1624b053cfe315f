import type { RunRequest, RunResponse, TerminalSize, Workload } from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import type { Send } from '../../base/channel.ts';
import { DavitError } from '../../base/errors.ts';
import type { Credentials } from '../../images/images.ts';
import { parseReference } from '../../images/reference.ts';
import type { Attachment } from '../../lifecycle/runtime/attachment.ts';
import type { StandaloneRequest } from '../../lifecycle/standalone.ts';
import { signalNumber } from '../../linux/process.ts';
import { namespaceOf } from '../../services/namespace.ts';
import type { CallContext } from '../../ttrpc/service.ts';
import { explainDryRun } from './explain.ts';
import { pullWithProgress } from './images.ts';
import type { DavitParts } from './parts.ts';
import { standaloneRequest } from './workload.ts';

export interface RunCall {
  requests: AsyncIterable<RunRequest>;
  context: CallContext;
  send: Send<Init<RunResponse>>;
}

/** What the client's later requests act on. It fills in as the run proceeds. */
export interface Target {
  size?: TerminalSize;
  attachment?: Attachment;
  signal(number: number): void;
  logIn?(credentials: Credentials): void;
}

export async function obey(
  requests: AsyncIterable<RunRequest>,
  target: Target,
  { send }: RunCall,
): Promise<void> {
  // Input is written in the background, so that a container that does not read can still be signalled.
  let writing: Promise<void> | undefined;
  for await (const { input, closeInput, resize, signal, login } of requests) {
    if (login) target.logIn?.(login);
    if (signal) target.signal(signal);
    if (resize) {
      target.size = resize;
      target.attachment?.resize(resize.columns, resize.rows);
    }
    if (input || closeInput) await writing;
    if (input) writing = target.attachment?.write(input).then(() => void send({ inputTaken: {} }));
    if (closeInput) target.attachment?.closeInput();
  }
}

interface Opened {
  workload: Workload;
  request: StandaloneRequest & { signal: AbortSignal };
  target: Target;
}

/** Reads the workload, starts to obey the client, and pulls the image if it is missing. */
async function open({ images }: DavitParts, call: RunCall): Promise<Opened> {
  const { context, send } = call;
  const requests = call.requests[Symbol.asyncIterator]();
  const workload = ((await requests.next()).value as RunRequest | undefined)?.workload;
  if (!workload) throw new DavitError('InvalidArgument', 'the first request must hold the workload');
  const request = standaloneRequest(namespaceOf(context), workload);

  const starting = new AbortController();
  const { signal } = starting;
  const target: Target = {
    size: workload.size,
    signal: () => starting.abort(new DavitError('Canceled', 'interrupted before the container started')),
  };
  const abandon = (reason: unknown): void => {
    starting.abort(reason);
    target.attachment?.close();
  };
  context.signal.throwIfAborted();
  context.signal.addEventListener('abort', () => abandon(context.signal.reason));
  obey({ [Symbol.asyncIterator]: () => requests }, target, call).catch(abandon);

  const reference = request.container.image?.image ?? '';
  if (!images.find(request.namespace, reference)) {
    // Asked for only on demand, so that most runs read no file and start no credential helper.
    let login: Promise<Credentials> | undefined;
    const ask = (): Promise<Credentials> =>
      (login ??= new Promise((resolve) => {
        target.logIn = resolve;
        const { host, path } = parseReference(reference);
        void send({ loginWanted: `${host}/${path}` });
      }));
    const { namespace, snapshotter } = request;
    const auth = workload.givesLogin ? ask : undefined;
    await pullWithProgress(images, { namespace, snapshotter, reference, auth, signal, send });
  }
  return { workload, request: { ...request, signal }, target };
}

export async function serveDryRun(parts: DavitParts, call: RunCall): Promise<void> {
  const { request } = await open(parts, call);
  const outcome = await parts.lifecycle.dryRuns.run(request);
  request.signal.throwIfAborted();
  for (const explanation of explainDryRun(outcome)) await call.send({ explanation });
}

export async function serveRun(parts: DavitParts, call: RunCall): Promise<void> {
  const { containers, standalone } = parts.lifecycle;
  const { send } = call;
  const { workload, request, target } = await open(parts, call);
  const { signal } = request;
  const container = await standalone.create(request);
  try {
    signal.throwIfAborted();
    await containers.start(container, {
      signal,
      beforeStart() {
        if (workload.detach) return;
        target.attachment = containers.attach(container);
        if (target.size) target.attachment.resize(target.size.columns, target.size.rows);
      },
    });
    signal.throwIfAborted();
  } catch (error) {
    target.attachment?.close();
    await standalone.remove(container);
    throw error;
  }

  target.signal = (number) => {
    if (container.record.process) containers.kill(container, signalNumber(number));
  };
  await send({ started: container.id });
  if (!target.attachment) return;
  for await (const { stream, data } of target.attachment.output()) await send({ [stream]: data });
  signal.throwIfAborted();
  await send({ exit: await standalone.settled(container) });
}
