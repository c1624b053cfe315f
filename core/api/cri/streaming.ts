import type { RuntimeService } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import type { Pod } from '../../lifecycle/pod/pod.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import type { Remote, Stdio } from '../streaming/command.ts';
import type { Offer } from '../streaming/server.ts';
import { type CriParts, requireContainer, requirePod } from './parts.ts';

type Streaming = typeof import('../streaming/server.ts') & { offer: Offer };

function checkStdio({ stdin, stdout, stderr, tty }: Stdio): void {
  if (!stdin && !stdout && !stderr) {
    throw new DavitError('InvalidArgument', 'the request needs one of stdin, stdout and stderr');
  }
  if (tty && stderr) throw new DavitError('InvalidArgument', 'a terminal has no stderr; unset tty or stderr');
}

function running(container: Container): Container {
  const { state } = container.record;
  if (state === 'running') return container;
  throw new DavitError(
    'FailedPrecondition',
    `container ${container.id.slice(0, 12)} is ${state}, not running`,
  );
}

function networkOf(pod: Pod): string | undefined {
  if (!pod.ready) throw new DavitError('FailedPrecondition', `pod ${pod.id.slice(0, 12)} is not running`);
  return pod.sharesWithHost('network') ? undefined : pod.namespacePath('net');
}

/** For a process that would not see the end of a client's input. That end then means leaving. */
function detachingAtEnd(attachment: Remote): Remote {
  return {
    output: () => attachment.output(),
    write: (data) => attachment.write(data),
    closeInput: () => attachment.close(),
    resize: (columns, rows) => attachment.resize(columns, rows),
    close: () => attachment.close(),
  };
}

export function streamingHandlers({ lifecycle }: CriParts): Handlers<typeof RuntimeService> {
  const { containers } = lifecycle;
  let started: Promise<Streaming> | undefined;

  /** A node on which nobody streams loads none of this, and opens no port. */
  function streaming(): Promise<Streaming> {
    started ??= import('../streaming/server.ts')
      .then(async (module) => ({ ...module, offer: await module.listenForStreams() }))
      .catch((error: unknown) => {
        started = undefined;
        throw error;
      });
    return started;
  }

  return {
    async exec({ containerId, cmd, ...stdio }) {
      checkStdio(stdio);
      if (cmd.length === 0) throw new DavitError('InvalidArgument', 'the request needs cmd');
      const container = running(requireContainer(lifecycle, containerId));
      const { offer, commandService } = await streaming();
      const service = commandService(stdio, (signal) =>
        containers.exec(container, { args: cmd, terminal: stdio.tty, stdin: stdio.stdin, signal }),
      );
      return { url: offer('exec', service) };
    },
    async attach({ containerId, ...stdio }) {
      checkStdio(stdio);
      const container = running(requireContainer(lifecycle, containerId));
      const { offer, commandService } = await streaming();
      const service = commandService(stdio, async () => {
        const attachment = containers.attach(container);
        return container.config.stdinOnce && !container.config.tty ? attachment : detachingAtEnd(attachment);
      });
      return { url: offer('attach', service) };
    },
    async portForward({ podSandboxId, port: ports }) {
      const invalid = ports.find((port) => port < 1 || port > 65535);
      if (invalid !== undefined)
        throw new DavitError('InvalidArgument', `port ${invalid} is not from 1 to 65535`);
      const pod = requirePod(lifecycle, podSandboxId);
      networkOf(pod);
      const { offer, forwardService } = await streaming();
      return { url: offer('portforward', forwardService({ ports, namespace: () => networkOf(pod) })) };
    },
  };
}
