// What crictl cannot ask for: older protocols, misused URLs and stalled clients.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { after, test } from 'node:test';
import WebSocket from 'ws';
import { FrameReader } from '../../core/api/streaming/spdy/frames.ts';
import { criClient } from '../support/cri-client.ts';
import { eventually, fixture, ok, run } from '../support/index.ts';
import { headerBlock, streamOpener } from '../support/spdy.ts';

const { daemon, image } = await fixture();
const cri = await criClient(daemon, image);
after(() => cri.close());
const podSandboxId = await cri.runPod();
const containerId = await cri.start(podSandboxId, 'exec nc -ll -p 7000 -e head -n 1');

async function execUrl(script, fields = {}) {
  return (await cri.runtime.exec({ containerId, cmd: ['sh', '-c', script], stdout: true, ...fields })).url;
}

async function channels(url, protocol) {
  const socket = new WebSocket(url, protocol || []);
  const isBase64 = protocol.includes('base64');
  const heard = {};
  socket.on('message', (message, isBinary) => {
    assert.equal(isBinary, !isBase64);
    const channel = message[0] - (isBase64 ? 48 : 0);
    const data = isBase64 ? Buffer.from(String(message).slice(1), 'base64') : message.subarray(1);
    heard[channel] = (heard[channel] ?? '') + data.toString('latin1');
  });
  const closed = new Promise((resolve) => socket.once('close', resolve));
  await once(socket, 'open');
  const send = (channel, text) =>
    socket.send(isBase64 ? channel + btoa(text) : Buffer.from(String.fromCharCode(channel) + text));
  return { socket, heard, closed, send };
}

async function spdy(url, protocol) {
  const headers = { connection: 'Upgrade', upgrade: 'SPDY/3.1', 'x-stream-protocol-version': protocol };
  const [response, socket] = await once(request(url, { method: 'POST', headers }).end(), 'upgrade');
  assert.equal(response.headers['x-stream-protocol-version'], protocol);
  return socket;
}

function assertExit3(protocol, report) {
  if (/^v[45]/.test(protocol))
    assert.deepEqual(JSON.parse(report).details.causes, [{ reason: 'ExitCode', message: '3' }]);
  else assert.equal(report, 'command terminated with exit code 3');
}

test('the port opens at the first request, on loopback alone', async () => {
  const listening = () => ok(run('ss', ['-Hltn']));
  const before = await listening();
  const { host, port } = new URL(await execUrl('true'));
  assert.ok(!before.includes(`:${port} `));
  assert.ok((await listening()).includes(`${host} `));
  assert.equal(host, `127.0.0.1:${port}`);
});

test('a URL works once, and only with a known protocol', async () => {
  const url = await execUrl('true');
  assert.equal((await fetch(url)).status, 400);
  await (await channels(url, 'v4.channel.k8s.io')).closed;
  await assert.rejects(channels(url, 'v4.channel.k8s.io'), /404/);
  await assert.rejects(channels(`${url}x`, 'v4.channel.k8s.io'), /404/);
  await assert.rejects(channels(await execUrl('true'), 'v9.channel.k8s.io'), /403/);
  await assert.rejects(channels((await cri.runtime.portForward({ podSandboxId })).url, ''), /403/);
});

test('idle connections make way for a client with a token', async () => {
  const url = await execUrl('echo in');
  const idle = Array.from({ length: 300 }, () => connect(new URL(url).port, '127.0.0.1').resume());
  await Promise.all(idle.map((socket) => once(socket, 'connect')));
  const { heard, closed } = await channels(url, 'v4.channel.k8s.io');
  await closed;
  assert.equal(heard[1], 'in\n');
  await eventually(() => idle[0].destroyed);
  for (const socket of idle) socket.destroy();
});

test('a WebSocket message over the limit ends the session', async () => {
  const { socket, closed } = await channels(await execUrl('cat', { stdin: true }), 'v5.channel.k8s.io');
  socket.on('error', () => {}).send(Buffer.alloc((16 << 20) + 1));
  await closed;
  await (await channels(await execUrl('true'), 'v5.channel.k8s.io')).closed;
});

test('requests that cannot work are refused', async () => {
  await assert.rejects(execUrl('true', { stdout: false }), /one of stdin, stdout and stderr/);
  await assert.rejects(execUrl('true', { tty: true, stderr: true }), /terminal has no stderr/);
  await assert.rejects(execUrl('true', { cmd: [] }), /needs cmd/);
  const created = await cri.create(podSandboxId, 'true');
  await assert.rejects(cri.runtime.attach({ containerId: created, stdout: true }), /created, not running/);
  await assert.rejects(cri.runtime.portForward({ podSandboxId, port: [65536] }), /port 65536/);
  const stopped = { podSandboxId: await cri.runPod() };
  await cri.runtime.stopPodSandbox(stopped);
  await assert.rejects(cri.runtime.portForward(stopped), /not running/);
});

for (const protocol of [
  '',
  ...['', 'base64.', 'v4.', 'v4.base64.', 'v5.'].map((v) => `${v}channel.k8s.io`),
]) {
  test(`exec over WebSocket with protocol "${protocol}"`, async () => {
    const url = await execUrl('read a; echo $a; echo err >&2; exit 3', { stdin: true, stderr: true });
    const { heard, closed, send } = await channels(url, protocol);
    send(9, 'for no channel');
    send(0, 'hello\n');
    await closed;
    assert.deepEqual([heard[1], heard[2]], ['hello\n', 'err\n']);
    assertExit3(protocol, heard[3]);
  });
}

for (const version of ['', 'v2.', 'v3.', 'v4.', 'v5.']) {
  test(`exec with a terminal over SPDY with ${version}channel.k8s.io`, async () => {
    const socket = await spdy(await execUrl('echo hi; exit 3', { tty: true }), `${version}channel.k8s.io`);
    const open = streamOpener();
    const roles = ['error', 'stdout', ...(version >= 'v3.' ? ['resize'] : [])];
    for (const [index, streamtype] of roles.entries())
      socket.write(await open(index * 2 + 1, headerBlock({ streamtype })));
    const frames = [...new FrameReader().read(Buffer.concat(await socket.toArray()))];
    const textOf = (id) =>
      frames
        .filter((frame) => frame.id === id)
        .map(({ data }) => data)
        .join('');
    assert.equal(textOf(3), 'hi\r\n');
    assertExit3(version, textOf(1));
  });
}

test('a client that breaks SPDY is cut off', async () => {
  const socket = await spdy(await execUrl('true'), 'v4.channel.k8s.io');
  socket.write(Buffer.alloc(64, 0xff));
  assert.deepEqual(await socket.toArray(), []);
});

test('an attached terminal follows each resize', async () => {
  const id = await cri.start(podSandboxId, 'while sleep 0.05; do stty size; done', {
    tty: true,
    stdin: true,
  });
  const { url } = await cri.runtime.attach({ containerId: id, tty: true, stdout: true });
  const { socket, heard, send } = await channels(url, 'v5.channel.k8s.io');
  for (const size of [
    { Width: 100, Height: 40 },
    { Width: 61, Height: 17 },
  ]) {
    send(4, JSON.stringify(size));
    await eventually(() => heard[1].includes(`${size.Height} ${size.Width}`));
  }
  socket.terminate();
});

for (const protocol of ['v4.channel.k8s.io', 'v4.base64.channel.k8s.io']) {
  test(`port-forward over ${protocol}`, async () => {
    const { url } = await cri.runtime.portForward({ podSandboxId, port: [7000, 7001] });
    const { heard, closed, send } = await channels(url, protocol);
    send(0, 'ping\n');
    await closed;
    assert.deepEqual([heard[0], heard[1], heard[2]], ['\x58\x1bping\n', '\x58\x1b', '\x59\x1b']);
    assert.match(heard[3].slice(2), /^forward port 7001: .*ECONNREFUSED/);
  });
}

/** The value at which a growing count comes to rest. */
async function plateau(count) {
  const seen = [];
  await eventually(async () => {
    seen.unshift(await count());
    return seen[0] > 0 && seen[0] === seen[10];
  });
  return seen[0];
}

test('a client that does not read holds the process up, and loses nothing', async () => {
  const script = 'for i in $(seq 64); do head -c 1048576 /dev/zero; echo $i >/tmp/sent; done';
  const { socket, heard, closed } = await channels(await execUrl(script), 'v5.channel.k8s.io');
  socket.pause();
  const progress = { containerId, cmd: ['cat', '/tmp/sent'] };
  assert.ok(
    (await plateau(async () => Number(Buffer.from((await cri.runtime.execSync(progress)).stdout)))) < 64,
  );
  socket.resume();
  await closed;
  assert.equal(heard[1].length, 64 << 20);
});

test('a process that does not read holds the client up, and loses nothing', async () => {
  const url = await execUrl('until [ -e /tmp/go ]; do sleep 0.1; done; wc -c', { stdin: true });
  const { socket, heard, closed } = await channels(url, 'v5.channel.k8s.io');
  for (let count = 0; count < 64; count++) socket.send(Buffer.alloc(1 + (1 << 20)));
  socket.send(Buffer.of(255, 0));
  await plateau(() => socket.bufferedAmount);
  await cri.runtime.execSync({ containerId, cmd: ['touch', '/tmp/go'] });
  await closed;
  assert.equal(Number(heard[1]), 64 << 20);
  await cri.removeAll();
});
