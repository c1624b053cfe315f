import assert from 'node:assert/strict';
import { once } from 'node:events';
import { chmodSync, rmSync } from 'node:fs';
import { after, test } from 'node:test';
import { Daemon, ok, withPatience } from '../support/index.ts';
import { SHELF_MANIFEST, shelfExecutable } from '../support/shelf.ts';

const SCRIPT = `#!/bin/sh
case $1 in
  wait) trap 'exit 7' TERM INT; echo waiting; for i in $(seq 600); do sleep 0.05; done ;;
  die) kill -KILL $$ ;;
esac
printf '%s|' "$DAVIT_COMMAND" "$DAVIT_PREFIX" "$CONTAINERD_NAMESPACE" "$@"; cat; echo oops >&2; exit 3
`;
const executable = shelfExecutable();
const daemon = new Daemon(
  withPatience({
    files: {
      'opt/nri/bin/10-shelf': executable,
      'opt/nri/bin/20-annex': executable,
      'opt/nri/bin/30-script': SCRIPT,
      'etc/nri/plugins.d/shelf.toml': SHELF_MANIFEST,
      'etc/nri/plugins.d/annex.toml': 'start = "on-demand"',
      'etc/nri/plugins.d/script.toml':
        'start = "on-demand"\nprovides.commands = ["tool", "version", "images"]',
      'etc/nri/conf.d/10-shelf.conf': 'greeting: ahoy',
    },
  }),
);
after(() => daemon.stop());

async function fails(args, pattern) {
  const { code, stderr } = await daemon.davit(args);
  assert.notEqual(code, 0);
  assert.match(stderr, /^davit: .*\n$/);
  assert.match(stderr, pattern);
}

test('with no daemon, a command gets its arguments, stdio, prefix and namespace, and gives its exit code', async () => {
  const args = ['-n', 'team', 'tool', '-ojson', 'a b', '', '$HOME', `--prefix=${daemon.prefix}`, '--', '-n'];
  assert.deepEqual(await daemon.davit(args, { input: 'typed', env: { DAVIT_PREFIX: '' } }), {
    code: 3,
    stdout: `tool|${daemon.prefix}|team|-ojson|a b||$HOME|--|-n|typed`,
    stderr: 'oops\n',
  });
});

test('signals reach the command, and death by one shows in the exit code', async () => {
  const child = daemon.spawnDavit(['tool', 'wait']);
  await once(child.stdout, 'data');
  child.kill('SIGTERM');
  assert.deepEqual(await once(child, 'exit'), [7, null]);
  assert.equal((await daemon.davit(['tool', 'die'])).code, 137);
});

test('built-in commands win, and help lists the others', async () => {
  assert.match(await ok(daemon.davit(['version'])), /\d+\.\d+/);
  await fails(['images', 'nonsense'], /unknown command "images nonsense"/);
  const [, provided] = (await ok(daemon.davit(['--help']))).split('Commands from plugins:');
  assert.match(provided, /shelf +From the plugin shelf\n +tool +From the plugin script/);
  assert.doesNotMatch(provided, /version/);
  await fails(['shlef'], /did you mean davit shelf\?/);
});

test('a command on the SDK has flags, help, config, safe tables and JSON', async () => {
  const table = await daemon.davit(['shelf', 'greet', 'a\x1b[2J', '--code', '5']);
  assert.deepEqual([table.code, table.stdout], [5, 'NAME        GREETING\na\\u001b[2J  ahoy\n']);
  const json = await ok(daemon.davit(['shelf', 'greet', 'x', '-o', 'json', '-n', 'team']));
  assert.deepEqual(JSON.parse(json), [{ name: 'x', greeting: 'ahoy', namespace: 'team' }]);
  assert.match(await ok(daemon.davit(['help', 'shelf'])), /shelf greet +Greet people/);
  await fails(['shelf', 'greet', 'x', '--cod=1'], /did you mean --code\?/);
  await fails(['shelf', 'ask', 'shelf', 'whoami'], /the daemon is not running/);
});

test('an untrusted, contested, disabled or missing provider is refused with the reason', async () => {
  chmodSync(daemon.path('opt/nri/bin/30-script'), 0o777);
  await fails(['tool'], /30-script is writable by other users/);
  const rival = daemon.write('etc/nri/plugins.d/rival.toml', 'provides.commands = ["shelf", "extra"]');
  await fails(['shelf'], /plugins rival and shelf both provide the command "shelf"/);
  await fails(['extra'], /there is no NN-rival/);
  daemon.write('etc/nri/plugins.d/rival.toml', 'enabled = false\nprovides.commands = ["extra"]');
  await fails(['extra'], /which its manifest disables/);
  daemon.write('etc/nri/plugins.d/rival.toml', 'provides.kinds = [{ aliases = ["x"] }]');
  await fails(['extra'], /rival.toml: provides.kinds\[0\].name is required/);
  rmSync(rival);
});

test('a query starts the plugin, from a command or from another plugin', async () => {
  await daemon.start();
  assert.equal(await ok(daemon.davit(['shelf', 'ask', 'shelf', 'whoami', 'hi'])), 'shelf hi');
  assert.equal(
    await ok(daemon.davit(['shelf', 'ask', 'shelf', 'relay', 'annex'])),
    'annex 18446744073709551615',
  );
  await fails(['shelf', 'ask', 'shelf', 'constructor'], /plugin shelf: it has no query "constructor"/);
  await fails(['shelf', 'ask', 'nobody', 'whoami'], /there is no plugin "nobody"/);
});

test('a plugin that dies in a query fails that query alone', async () => {
  await fails(['shelf', 'ask', 'annex', 'crash'], /^davit: plugin annex: /);
  assert.equal(await ok(daemon.davit(['shelf', 'ask', 'annex', 'whoami', 'back'])), 'annex back');
});
