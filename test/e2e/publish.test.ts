import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { assertNothingLeft, eventually, fixture, ok, run } from '../support/index.ts';

const { daemon, image } = await fixture();
const davit = (...args) => ok(daemon.davit(args));
const get = async (address) =>
  (await fetch(`http://${address}/hostname`, { headers: { connection: 'close' } })).text();

async function refused(flags, pattern) {
  const { code, stderr } = await daemon.davit(['run', '--rm', ...flags, image, 'true']);
  assert.match(stderr, pattern);
  assert.equal(code, 125);
}

test('ports answer on loopback, show in ps, stay taken over a restart and go with the pod', async () => {
  const ports = ['8080:80', '127.0.0.2:8081:80', '8080:53/udp'];
  const flags = ports.flatMap((port) => ['-p', port]);
  await davit('run', '-d', '--name', 'web', ...flags, image, 'httpd', '-f', '-h', '/etc');
  assert.equal(await eventually(() => get('127.0.0.1:8080')), 'web\n');
  assert.equal(await get('127.0.0.2:8081'), 'web\n');
  await assert.rejects(get('127.0.0.1:8081'));
  assert.ok((await davit('ps')).endsWith(ports.join(',')));

  const sender = createSocket('udp4').unref();
  const [pid] = (await ok(run('pidof', ['httpd']))).split(' ').sort((a, b) => Number(a) - Number(b));
  const listen = `require('dgram').createSocket('udp4').bind(53).on('message', (m) => { console.log('' + m); process.exit(); })`;
  const timer = setInterval(() => sender.send('hello', 8080, '127.0.0.1'), 50).unref();
  assert.equal(await ok(run('nsenter', ['-t', pid, '-n', process.execPath, '-e', listen])), 'hello');
  clearInterval(timer);

  await daemon.restart();
  await refused(['-n', 'other', '-p', '127.0.0.1:8080:1'], /127.0.0.1:8080\/tcp: pod "web" has it/);
  await davit('stop', '-t', '0', 'web');
  assert.doesNotMatch(await davit('ps', '-a'), /8080:/);
  assert.doesNotMatch(await ok(run('iptables', ['-t', 'nat', '-S'])), /\b808[01]\b/);
  await davit('run', '--rm', '-p', '8080:80', image, 'true');
  await davit('rm', 'web');
});

test('a port that cannot be published is refused', async (t) => {
  const sockets = [createServer().listen(9000, '127.0.0.1'), createSocket('udp4').bind(9001, '127.0.0.1')];
  await Promise.all(sockets.map((socket) => once(socket, 'listening')));
  t.after(() => sockets.map((socket) => socket.close()));
  await refused(['-p', '9000:80'], /9000\/tcp: a program on the host listens there/);
  await refused(['-p', '9001:80/udp'], /9001\/udp: a program on the host listens there/);
  await refused(['-p', '9002:80', '-p', '9002:81'], /asked for twice/);
  await refused(['-p', '9002:80', '--network', 'host'], /does not go with --network host/);
  for (const port of ['80', '0:80', '80:65536', '1.2.3:80:80'])
    await refused(['-p', port], /--publish .*: use/);

  const plugins = [{ type: 'loopback' }];
  const config = daemon.write(
    'etc/cni/net.d/a.conflist',
    JSON.stringify({ cniVersion: '0.4.0', name: 'a', plugins }),
  );
  await refused(['-p', '9002:80'], /add portmap/);
  rmSync(config);
  await assertNothingLeft(daemon);
});
