import type { RuntimeService } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import { settlesWithin } from '../../base/time.ts';
import type { Exec } from '../../lifecycle/exec/exec.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import { type CriParts, requireContainer } from './parts.ts';

/** For both streams together, so that the reply fits the 16 MiB that clients accept. CRI wants the rest dropped. */
const OUTPUT_LIMIT = 16_000_000;
const KILL_WAIT_MS = 1000;

async function outcomeOf(exec: Exec): Promise<{ stdout: Buffer; stderr: Buffer; exitCode: number }> {
  const kept = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  let room = OUTPUT_LIMIT;
  for await (const { stream, data } of exec.output()) {
    if (room > 0) kept[stream].push(data.subarray(0, room));
    room -= data.length;
  }
  return {
    stdout: Buffer.concat(kept.stdout),
    stderr: Buffer.concat(kept.stderr),
    exitCode: await exec.exited,
  };
}

export function execSyncHandlers({ lifecycle }: CriParts): Handlers<typeof RuntimeService> {
  const { containers } = lifecycle;
  return {
    async execSync({ containerId, cmd, timeout }, context) {
      const container = requireContainer(lifecycle, containerId);
      const ending = new AbortController();
      const { signal } = ending;
      context.signal.throwIfAborted();
      context.signal.addEventListener('abort', () => ending.abort(context.signal.reason));
      const outcome = containers
        .exec(container, { args: cmd, terminal: false, stdin: false, signal })
        .then(outcomeOf);
      if (timeout > 0n && !(await settlesWithin(outcome, Number(timeout) * 1000))) {
        ending.abort(new DavitError('DeadlineExceeded', `the command timed out after ${timeout} s`));
        // A process that is frozen or stuck in I/O dies later, and the caller need not wait for that.
        await settlesWithin(outcome, KILL_WAIT_MS);
        throw signal.reason;
      }
      return outcome.finally(() => signal.throwIfAborted());
    },
    async reopenContainerLog({ containerId }, { signal }) {
      await containers.reopenLog(requireContainer(lifecycle, containerId), signal);
      return {};
    },
  };
}
