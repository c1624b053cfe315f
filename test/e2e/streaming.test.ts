// Exec, attach and port-forward, through crictl on each of its transports.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { test } from 'node:test';
import { inNamespace } from '../../core/linux/namespaces.ts';
import { NamespaceMode } from '../../proto/gen/cri.ts';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, eventually, fixture, ok, run, tool } from '../support/index.ts';

const { daemon, image } = await fixture();
const cri = await criClient(daemon, image);
const pod = await cri.runPod();
const container = await cri.start(pod, 'exec sleep 1000');
const payload = randomBytes(16 << 20);
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
const env = {
  ...process.env,
  CONTAINER_RUNTIME_ENDPOINT: `unix://${daemon.socket}`,
  CRI_CONFIG_FILE: '/dev/null',
};

function roundTrip(port, data) {
  const socket = connect({ host: '127.0.0.1', port, allowHalfOpen: true });
  return buffer(socket.end(data));
}

for (const transport of ['spdy', 'websocket']) {
  const line = (verb, args) => ['--timeout', '60s', verb, '--transport', transport, ...args];
  const crictl = (verb, args, options) => run(tool('crictl'), line(verb, args), { env, ...options });
  const launch = (t, verb, args) => {
    const child = spawn(tool('crictl'), line(verb, args), { env });
    child.stdin.on('error', () => {});
    t.after(() => child.kill('SIGKILL'));
    return child;
  };
  const forward = async (t, podId, port) => {
    const child = launch(t, 'port-forward', [podId, `:${port}`]);
    const { value: greeting } = await child.stdout[Symbol.asyncIterator]().next();
    if (!greeting) assert.fail(await text(child.stderr));
    return { child, local: Number(/127\.0\.0\.1:(\d+)/.exec(greeting)[1]) };
  };

  test(`${transport}: exec keeps stdout, stderr and the exit code apart`, async () => {
    const result = await crictl('exec', [container, 'sh', '-c', 'echo out; echo err >&2; exit 7']);
    assert.equal(result.stdout, 'out\n');
    assert.match(result.stderr, /^err\n.*exit code 7/s);
    const missing = await crictl('exec', [container, 'no-such-program']);
    assert.match(missing.stderr, /no-such-program.*not found/);
  });

  test(`${transport}: exec carries large binary data both ways`, async (t) => {
    const child = launch(t, 'exec', ['-i', container, 'cat']);
    child.stdin.end(payload);
    const [echoed, [code]] = await Promise.all([buffer(child.stdout), once(child, 'close')]);
    assert.deepEqual([code, echoed.length, digest(echoed)], [0, payload.length, digest(payload)]);
  });

  test(`${transport}: exec ends cleanly with input unread`, async () => {
    const args = ['-i', container, 'sh', '-c', 'head -c 1 >/dev/null; seq 100000'];
    assert.match(await ok(crictl('exec', args, { input: payload })), /\n100000$/);
  });

  test(`${transport}: exec gets a terminal of the client's size`, async () => {
    const script = `'until [ "$(stty size 2>&1)" = "31 97" ]; do sleep 0.1; done; tty'`;
    const command = [tool('crictl'), ...line('exec', ['-it', container, 'sh', '-c', script])].join(' ');
    const output = await ok(
      run('script', ['-qec', `stty rows 31 cols 97; ${command}`, '/dev/null'], { env }),
    );
    assert.match(output, /\/dev\/pts\/\d+/);
  });

  test(`${transport}: an exec is killed when its client dies, even with input held up`, async (t) => {
    const child = launch(t, 'exec', ['-i', container, 'sleep', '4321']);
    child.stdin.write(payload);
    const sleeping = async () => (await ok(crictl('exec', [container, 'ps']))).includes('4321');
    await eventually(sleeping);
    child.kill('SIGKILL');
    await eventually(async () => !(await sleeping()));
  });

  test(`${transport}: attach closes stdin only with stdin_once`, async () => {
    const single = await cri.start(pod, 'sha256sum; echo done >&2', { stdin: true, stdinOnce: true });
    const result = await crictl('attach', ['-i', single], { input: payload });
    assert.deepEqual(result, { code: 0, stdout: `${digest(payload)}  -\n`, stderr: 'done\n' });

    const shared = await cri.start(pod, 'read a; read b; echo $a $b', { stdin: true });
    for (const input of ['one\n', 'two\n']) await ok(crictl('attach', ['-i', shared], { input }));
    assert.equal((await cri.exited(shared)).output, 'one two');
  });

  test(`${transport}: port-forward carries several connections, with half-close`, async (t) => {
    // busybox's nc has too short a backlog for this.
    const echo = createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
    inNamespace(daemon.path('run/davit/pods', pod, 'net'), () => echo.listen(0));
    t.after(() => echo.close());
    const { local } = await forward(t, pod, echo.address().port);
    const sent = [payload, ...Array.from({ length: 20 }, () => randomBytes(50_000))];
    const echoed = await Promise.all(sent.map((data) => roundTrip(local, data)));
    assert.deepEqual(echoed.map(digest), sent.map(digest));
  });

  test(`${transport}: port-forward reaches ::1 from a host-network pod only`, async (t) => {
    const server = createServer((socket) => socket.end('host')).listen(0, '::1');
    t.after(() => server.close());
    await once(server, 'listening');
    const { port } = server.address();
    const linux = { securityContext: { namespaceOptions: { network: NamespaceMode.NODE } } };
    const shared = await forward(t, await cri.runPod({ linux }), port);
    assert.equal(String(await roundTrip(shared.local, '')), 'host');

    const apart = await forward(t, pod, port);
    assert.equal(String(await roundTrip(apart.local, '')), '');
    assert.match(await text(apart.child.stderr), /127.0.0.1: ECONNREFUSED; ::1: ECONNREFUSED/);
  });
}

test('streams leave nothing behind', async () => {
  const { port } = new URL((await cri.runtime.portForward({ podSandboxId: pod })).url);
  await cri.removeAll();
  await eventually(
    async () =>
      (await ok(run('ss', ['-Htn', 'state', 'established', 'state', 'close-wait', `sport = :${port}`]))) ===
      '',
  );
  await cri.close();
  await assertNothingLeft(daemon);
});
