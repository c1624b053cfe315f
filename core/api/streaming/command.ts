// Kubernetes' remote command protocol, which carries exec and attach.
import { messageOf } from '../../base/errors.ts';
import { settlesWithin } from '../../base/time.ts';
import type { Attachment } from '../../lifecycle/runtime/attachment.ts';
import { serveChannels } from './channels.ts';
import type { Lane } from './lane.ts';
import type { Link } from './link.ts';
import { terminalSizes } from './sizes.ts';
import { serveSpdy } from './spdy/session.ts';
import type { Service } from './upgrade.ts';

export interface Stdio {
  stdin: boolean;
  stdout: boolean;
  stderr: boolean;
  tty: boolean;
}

/** The process at the far end. `close` is always called, at once if the client leaves. */
export interface Remote extends Pick<Attachment, 'output' | 'write' | 'closeInput' | 'resize' | 'close'> {
  exited?: Promise<number>;
}

type Start = (signal: AbortSignal) => Promise<Remote>;

/** In the order of their WebSocket channels. */
const ROLES = ['stdin', 'stdout', 'stderr', 'error', 'resize'] as const;
type Role = (typeof ROLES)[number];
type Lanes = Partial<Record<Role, Lane>>;

const OPENING_LIMIT_MS = 30_000;
const PROTOCOLS = {
  spdy: ['v5.', 'v4.', 'v3.', 'v2.', ''].map((prefix) => `${prefix}channel.k8s.io`).concat(''),
  websocket: ['v5.', 'v4.', 'v4.base64.', '', 'base64.']
    .map((prefix) => `${prefix}channel.k8s.io`)
    .concat(''),
};

/** Gives nothing if the client leaves or is too slow to open its streams. */
async function spdyLanes(link: Link, roles: Role[]): Promise<Lanes | undefined> {
  const lanes: Lanes = {};
  const complete = (): boolean => roles.every((role) => lanes[role]);
  const opened = new Promise<void>((resolve) => {
    link.onGone(resolve);
    serveSpdy(link, (lane, headers) => {
      const role = roles.find((each) => each === headers.get('streamtype'));
      if (role && !lanes[role]) lanes[role] = lane;
      else void lane.finish();
      if (complete()) resolve();
    });
  });
  await settlesWithin(opened, OPENING_LIMIT_MS);
  return complete() ? lanes : undefined;
}

function channelLanes(link: Link, protocol: string, roles: Role[]): Lanes {
  const laneOf = serveChannels(link, protocol);
  const lanes: Lanes = Object.fromEntries(roles.map((role) => [role, laneOf(ROLES.indexOf(role))]));
  // Clients take an empty first message as the sign that the connection is up.
  void (lanes.stdout ?? lanes.stderr ?? lanes.error)?.send('');
  return lanes;
}

async function feed(stdin: Lane, remote: Remote): Promise<void> {
  for await (const data of stdin.input()) await remote.write(data);
  remote.closeInput();
}

async function follow(resize: Lane, remote: Remote): Promise<void> {
  for await (const { columns, rows } of terminalSizes(resize.input())) remote.resize(columns, rows);
}

async function relay(link: Link, lanes: Lanes, start: Start): Promise<number> {
  for (const lane of [lanes.stdout, lanes.stderr, lanes.error]) lane?.resume();
  const remote = await start(link.signal);
  link.onGone(() => remote.close());
  try {
    if (lanes.resize) void follow(lanes.resize, remote);
    if (lanes.stdin) void feed(lanes.stdin, remote);
    for await (const { stream, data } of remote.output()) await lanes[stream]?.send(data);
    return (await remote.exited) ?? 0;
  } finally {
    remote.close();
  }
}

interface Status {
  status: 'Success' | 'Failure';
  message?: string;
  reason?: string;
  code?: number;
  details?: object;
}

function exitStatus(code: number): Status {
  if (code === 0) return { status: 'Success' };
  return {
    status: 'Failure',
    message: `command terminated with exit code ${code}`,
    reason: 'NonZeroExitCode',
    details: { causes: [{ reason: 'ExitCode', message: String(code) }] },
  };
}

function errorStatus(error: unknown): Status {
  return { status: 'Failure', message: messageOf(error), reason: 'InternalError', code: 500 };
}

export function commandService(stdio: Stdio, start: Start): Service {
  return {
    protocols: PROTOCOLS,
    async serve(link, transport, protocol) {
      const version = Number(/^v(\d)/.exec(protocol)?.[1] ?? 1);
      const wanted = { ...stdio, error: true, resize: stdio.tty && (version >= 3 || transport !== 'spdy') };
      const roles = ROLES.filter((role) => wanted[role]);
      const lanes = transport === 'spdy' ? await spdyLanes(link, roles) : channelLanes(link, protocol, roles);
      if (lanes) {
        const status = await relay(link, lanes, start).then(exitStatus, errorStatus);
        // Before v4 there is only the text of a failure.
        const report = version >= 4 ? JSON.stringify({ metadata: {}, ...status }) : status.message;
        if (report) await lanes.error?.send(report);
        await Promise.all(Object.values(lanes).map((lane) => lane.finish()));
      }
      link.close();
    },
  };
}
