import assert from 'node:assert/strict';
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { dockerCredentials } from '../../core/cli/docker-config.ts';
import { scratch, writeFile } from '../support/tools.ts';

const folder = scratch();
process.env.PATH = `${folder}:${process.env.PATH}`;
for (const [name, script] of Object.entries({
  echo: `printf '{"Username":"%s","Secret":"%s"}' "$1" "$(cat)"`,
  token: `echo '{"Username":"<token>","Secret":"refresh"}'`,
  empty: 'echo credentials not found in native keychain; exit 1',
  failing: 'echo s3cret; echo s3cret >&2; exit 1',
  garbled: 'echo s3cret',
  stuck: 'exec sleep 60',
})) {
  chmodSync(writeFile(join(folder, `docker-credential-${name}`), `#!/bin/sh\n${script}\n`), 0o755);
}

async function read(config, host = 'a.example', timeout = undefined) {
  const raw = typeof config === 'string' || Buffer.isBuffer(config);
  writeFile(join(folder, 'config.json'), raw ? config : JSON.stringify(config));
  return Object.values(await dockerCredentials(host, { folder, timeout })).filter(Boolean);
}
const auths = { 'a.example': { auth: btoa('user:pa:ss') } };

test('auths: every spelling of a registry and of a login, and no other registry’s', async () => {
  assert.deepEqual(await dockerCredentials('a.example', { folder: scratch() }), {});
  for (const config of ['', { auths: null }]) assert.deepEqual(await read(config), []);
  for (const host of ['a.example:5000', 'b.a.example', 'constructor'])
    assert.deepEqual(await read({ auths }, host), []);
  const utf16 = Buffer.from(`\ufeff${JSON.stringify({ auths })}\r\n`, 'utf16le');
  assert.deepEqual(await read(utf16), ['user', 'pa:ss']);
  const hub = { 'https://index.docker.io/v1/': { auth: btoa('hub:word\n') } };
  assert.deepEqual(await read({ auths: hub }, 'docker.io'), ['hub', 'word']);
  assert.deepEqual(await read({ auths: { 'https://A.example/v2/': { username: 'u', password: 'p' } } }), [
    'u',
    'p',
  ]);
  await read({ auths: { 'a.example': { identitytoken: 'i', registrytoken: 'r' } } });
  const { identityToken, registryToken } = await dockerCredentials('a.example', { folder });
  assert.deepEqual([identityToken, registryToken], ['i', 'r']);
});

test('of logins for paths on one registry, the nearest above the repository is taken', async () => {
  const keys = ['a.example/teams', 'a.example/team/app', 'a.example/team', 'a.example'];
  const scoped = { auths: Object.fromEntries(keys.map((username) => [username, { username }])) };
  for (const [path, key] of Object.entries({ 'team/app': keys[1], 'team/apple': keys[2], other: keys[3] }))
    assert.deepEqual(await read(scoped, `a.example/${path}`), [key]);
});

test('credHelpers comes before credsStore, and that before auths', async () => {
  const credHelpers = { 'a.example': 'token' };
  assert.deepEqual(await read({ auths, credHelpers, credsStore: 'echo' }), ['refresh']);
  assert.deepEqual(await dockerCredentials('a.example', { folder }), { identityToken: 'refresh' });
  assert.deepEqual(await read({ credHelpers, credsStore: 'echo' }, 'docker.io'), [
    'get',
    'https://index.docker.io/v1/',
  ]);
  assert.deepEqual(await read({ auths, credsStore: 'empty' }), ['user', 'pa:ss']);
});

test('mistakes name the file, the field and the cause, and never a secret', async () => {
  for (const [config, cause, timeout] of [
    ['{"auths": s3cret}', /config.json: not a valid JSON/],
    [{ auths: ['s3cret'] }, /config.json: auths must be an object/],
    [{ auths: { 'a.example': { auth: 'user:s3cret' } } }, /auths\[a.example\].auth must be USER:PASSWORD/],
    [{ credsStore: '../echo' }, /credsStore must be the NAME/],
    [{ credsStore: 'absent' }, /docker-credential-absent is not on PATH/],
    [{ credsStore: 'failing' }, /docker-credential-failing failed/],
    [{ credsStore: 'garbled' }, /answer of docker-credential-garbled/],
    [{ credsStore: 'stuck' }, /no answer in 0.1 s/, 100],
  ] as const) {
    await assert.rejects(read(config, undefined, timeout), (error: Error) => {
      assert.match(error.message, cause);
      return !inspect(error).includes('s3cret');
    });
  }
});
