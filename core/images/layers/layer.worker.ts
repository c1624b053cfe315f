import { parentPort } from 'node:worker_threads';
import { codeOf, DavitError, messageOf } from '../../base/errors.ts';
import { jobs } from './jobs.ts';
import type { Reply, Request } from './threads.ts';

async function answer({ name, input, canceled }: Request): Promise<Reply> {
  const checkCanceled = (): void => {
    if (Atomics.load(canceled, 0)) throw new DavitError('Canceled', 'canceled');
  };
  try {
    return { result: await jobs[name](input as never, checkCanceled) };
  } catch (error) {
    return { code: codeOf(error), message: messageOf(error) };
  }
}

parentPort?.on('message', async (request: Request) => parentPort?.postMessage(await answer(request)));
