import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { test } from 'node:test';
import { Store } from '../../core/store/store.ts';
import { Daemon, ok, startDaemon } from '../support/index.ts';

async function refusal(daemon) {
  const { code, stderr } = await daemon.davit(['daemon']);
  assert.notEqual(code, 0);
  assert.equal(stderr.trim().split('\n').length, 1, stderr);
  return stderr;
}

test('one daemon per prefix, with sockets for root only and JSON logs', async () => {
  const [daemon, neighbour] = await Promise.all([startDaemon(), startDaemon()]);
  assert.match(await refusal(daemon), /another daemon is using/);
  await ok(daemon.davit(['ps']));
  for (const socket of [daemon.socket, `${daemon.socket}.ttrpc`, daemon.nriSocket]) {
    assert.equal(statSync(socket).mode & 0o777, 0o600, socket);
  }
  assert.deepEqual(await Promise.all([daemon.stop(), neighbour.stop()]), [0, 0]);
  const messages = daemon
    .log()
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).msg);
  assert.ok(messages.includes('ready'));
});

test('a bad config names the file, the field and the cause', async () => {
  const cases = {
    'oci_runtim = "runc"': /config\.toml: oci_runtim is not a known field \(known: oci_runtime/,
    'cni_bin_dirs = "/opt"': /config\.toml: cni_bin_dirs must be array/,
    '\nsnapshotter = ': /config\.toml, line 2/,
  };
  for (const [config, expected] of Object.entries(cases))
    assert.match(await refusal(new Daemon({ config })), expected);
});

test('a config saved as UTF-16 with CRLF reads like a clean one', async () => {
  const daemon = new Daemon();
  daemon.write('etc/davit/config.toml', Buffer.from('\ufeff# quiet\r\nlog_level = "error"\r\n', 'utf16le'));
  await daemon.start();
  await daemon.stop();
  assert.equal(daemon.log(), '');
});

test('data of a newer format is refused', async () => {
  const daemon = new Daemon();
  const store = new Store(daemon.path('var/lib/davit'));
  const format = store.table('format');
  store.commit(() => format.put('', 'version', 99));
  await store.close();
  assert.match(await refusal(daemon), /holds format 99/);
});
