import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { fixture } from '../support/fixture.ts';
import { digestOf } from '../support/images.ts';
import { ok, run } from '../support/process.ts';
import { startRegistry } from '../support/registry.ts';
import { scratch, writeFile } from '../support/tools.ts';

const login = 'user:s3cret:word';
const htpasswd = 'user:$2b$04$abcdefghijklmnopqrstuuHR3t7FUNT1H99nlAQFD.ZD8cnc5Jsi2\n';
const [{ daemon, image }, locked] = await Promise.all([fixture(), startRegistry({ htpasswd })]);
after(locked.stop);
const name = `${locked.host}/team/app:1`;

function configured(config) {
  const folder = scratch();
  writeFile(join(folder, 'config.json'), JSON.stringify(config));
  return { env: { DOCKER_CONFIG: folder } };
}
const as = (pair) => configured({ auths: { [locked.host]: { auth: btoa(pair) } } });
const skopeo = (...args) => run('skopeo', ['--insecure-policy', ...args]);

test('a tagged image is pushed with the login in config.json, and skopeo reads it back', async () => {
  await ok(daemon.davit(['pull', '--platform', 'linux', image]));
  assert.equal(await ok(daemon.davit(['images', 'tag', image, name])), name);
  const refused = await daemon.davit(['push', name], as('user:s3cret-not'));
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /^[^\n]*answered 401.*config.json gives a login, which may be wrong.*\n$/);
  assert.doesNotMatch(refused.stderr, /s3cret/);

  const output = await ok(daemon.davit(['push', name], as(login)));
  const original = await skopeo('inspect', '--raw', '--tls-verify=false', `docker://${image}`);
  assert.ok(output.endsWith(`pushed ${name} as ${digestOf(original.stdout)}`), output);
  const mounted = `${locked.host}/other:2`;
  assert.equal((await ok(daemon.davit(['push', name, mounted], as(login)))).match(/mounted/g).length, 2);
  for (const source of [name, mounted]) {
    const copy = ['copy', '--src-tls-verify=false', '--src-creds', login];
    await ok(skopeo(...copy, `docker://${source}`, `dir:${scratch()}`));
  }
});

test('pull and run log in, and run reads config.json only when it must', async () => {
  const home = scratch();
  const authFile = join(home, '.docker/config.json');
  const flags = ['--tls-verify=false', '--authfile', authFile, '-u', 'user', '-p', 's3cret:word'];
  await ok(skopeo('login', ...flags, locked.host));
  await ok(daemon.davit(['-n', 'pulled', 'pull', name], { env: { HOME: home, DOCKER_CONFIG: '' } }));

  const echo = (options) => daemon.davit(['-n', 'ran', 'run', '--rm', name, 'echo', 'in'], options);
  const broken = configured({ credsStore: 'absent' });
  const [anonymous, helperless] = await Promise.all([echo(configured({})), echo(broken)]);
  assert.deepEqual([anonymous.code, helperless.code], [125, 125]);
  assert.match(anonymous.stderr, /answered 401.*config.json gives no login/);
  assert.match(helperless.stderr, /docker-credential-absent is not on PATH/);
  const auths = {
    [locked.host]: { auth: btoa('user:no') },
    [name.replace(/:\w+$/, '')]: { auth: btoa(login) },
  };
  assert.equal(await ok(echo(configured({ auths }))), 'in');
  assert.equal(await ok(echo(broken)), 'in');
  for (const secret of ['s3cret', btoa(login)]) assert.ok(!daemon.log().includes(secret));
});

test('a broken credential helper matters only when the registry refuses', async () => {
  const broken = configured({ credsStore: 'absent' });
  const [open, closed] = await Promise.all(
    [image, name].map((each) => daemon.davit(['-n', 'helperless', 'pull', each], broken)),
  );
  assert.deepEqual([open.code, open.stderr, closed.code], [0, '', 1]);
  assert.match(closed.stderr, /^[^\n]*answered 401.*docker-credential-absent is not on PATH[^\n]*\n$/);
});
