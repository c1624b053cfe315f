import type { RunRequest } from '../../../proto/gen/davit.ts';
import { DavitError } from '../../base/errors.ts';
import { nowNanos } from '../../base/time.ts';
import { signalNumber } from '../../linux/process.ts';
import { namespaceOf } from '../../services/namespace.ts';
import { findAnywhere } from './find.ts';
import type { DavitParts } from './parts.ts';
import { obey, type RunCall, type Target } from './run.ts';

export async function serveExec({ lifecycle: { containers } }: DavitParts, call: RunCall): Promise<void> {
  const { context, send } = call;
  const requests = call.requests[Symbol.asyncIterator]();
  const command = ((await requests.next()).value as RunRequest | undefined)?.exec;
  if (!command) throw new DavitError('InvalidArgument', 'the first request must hold the command');
  const container = findAnywhere(containers.list(), namespaceOf(context), command.container);

  const ending = new AbortController();
  const { signal } = ending;
  const target: Target = {
    size: command.size,
    signal: () => ending.abort(new DavitError('Canceled', 'interrupted before the command started')),
  };
  context.signal.throwIfAborted();
  context.signal.addEventListener('abort', () => ending.abort(context.signal.reason));
  obey({ [Symbol.asyncIterator]: () => requests }, target, call).catch((error) => ending.abort(error));

  const exec = await containers.exec(container, { ...command, terminal: command.tty, signal });
  target.attachment = exec;
  target.signal = (number) => exec.kill(signalNumber(number));
  if (command.tty && target.size) exec.resize(target.size.columns, target.size.rows);
  await send({ started: container.id });
  for await (const { stream, data } of exec.output()) await send({ [stream]: data });
  const code = await exec.exited;
  signal.throwIfAborted();
  await send({ exit: { code, reason: code === 0 ? 'Completed' : 'Error', finishedAt: nowNanos() } });
}
