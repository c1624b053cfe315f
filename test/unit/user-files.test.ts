// Each kind of file that users write, through the reader that the product uses for it.
import assert from 'node:assert/strict';
import { truncateSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { parseYaml } from '../../core/base/documents.ts';
import { readObjects } from '../../core/cli/objects/files.ts';
import { loadConfig } from '../../core/daemon/config.ts';
import { LastGood } from '../../core/host/files/last-good.ts';
import { parseManifest } from '../../core/host/files/manifest.ts';
import { parseStdinList } from '../../core/host/files/stdin-list.ts';
import { endpointsFor } from '../../core/images/registry/hosts.ts';
import { readNetworkConfig } from '../../core/lifecycle/network/config.ts';
import { seccompFor } from '../../core/lifecycle/spec/seccomp.ts';
import { readConfig } from '../../core/sdk/session.ts';
import { readSpecFile } from '../../plugins/cdi/spec-file.ts';
import { SecurityProfile_ProfileType } from '../../proto/gen/cri.ts';
import { scratch, writeFile } from '../support/tools.ts';

const json = (value) => `${JSON.stringify(value, null, 2)}\n`;
const watched = (parse) => async (path) => {
  const [{ value, error }] = await new LastGood(parse).read([{ name: '', path, stamp: '' }]);
  return error ? assert.fail(error) : value;
};

/** Each holds "é€", which must come through. */
const FILES = {
  'config.toml': ['toml', 'log_level = "info"\ncni_bin_dirs = ["/é€"]\n', loadConfig],
  'a.example/hosts.toml': [
    'toml',
    'server = "https://b.example"\n[host."https://c.example/é€"]\ncapabilities = ["pull"]\n',
    async (path) =>
      (await endpointsFor(dirname(dirname(path)), 'a.example')).map(({ url }) => decodeURI(url.href)),
  ],
  'manifest.toml': ['toml', '[needed_by]\nannotations = ["é€"]\n', watched(parseManifest)],
  'cni.conflist': [
    'json',
    json({ cniVersion: '1.0.0', name: 'net', plugins: [{ type: 'bridge', note: 'é€' }] }),
    readNetworkConfig,
  ],
  'resource.conf': ['json', json({ plugins: [{ type: 'a', conf: 'é€' }] }), watched(parseStdinList)],
  'seccomp.json': [
    'json',
    json({ defaultAction: 'SCMP_ACT_ALLOW', syscalls: [{ names: ['é€'], action: 'SCMP_ACT_ERRNO' }] }),
    (localhostRef) =>
      seccompFor({ seccomp: { profileType: SecurityProfile_ProfileType.Localhost, localhostRef } }, []),
  ],
  'plugin.conf': [
    'yaml',
    'a:\n  b: |\n    é€\n    two\n',
    watched((text, path) => readConfig({}, text, path)),
  ],
  'cdi.yaml': [
    'yaml',
    'cdiVersion: 0.6.0\nkind: a/b\ndevices:\n  - name: x\n    containerEdits:\n      env:\n        - A=é€\n',
    async (path) => {
      const { specs, problem } = await readSpecFile(path);
      return problem ? assert.fail(problem) : specs;
    },
  ],
  'pod.yaml': [
    'yaml',
    'kind: Pod\nmetadata:\n  name: a\n---\nkind: Pod\nmetadata:\n  name: b\nnote: |\n  é€\n  two\n',
    (path) => readObjects([path], { kinds: [{ name: 'Pod', aliases: [] }] }),
  ],
};

const crlf = (text) => text.replaceAll('\n', '\r\n');
const SAVINGS = {
  BOM: (text) => `\ufeff${text}`,
  CRLF: crlf,
  'UTF-16LE with a BOM and CRLF': (text) => Buffer.from(`\ufeff${crlf(text)}`, 'utf16le'),
  'UTF-16BE with a BOM': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
};

const ALIAS_BOMB = Array.from({ length: 30 }, (_, n) =>
  n === 0 ? 'a0: &a0 []' : `a${n}: &a${n} [*a${n - 1}, *a${n - 1}, *a${n - 1}]`,
).join('\n');
const TOO_DEEP = {
  toml: `a = ${'['.repeat(500_000)}`,
  json: `${'['.repeat(200_000)}${']'.repeat(200_000)}`,
  yaml: `a: ${'['.repeat(1_000_000)}`,
};

for (const [name, [format, text, reader]] of Object.entries(FILES)) {
  const path = join(scratch(), name);
  const read = async (content) => reader(writeFile(path, content));
  const refuses = (reading, why) =>
    assert.rejects(reading, ({ message }) => {
      assert.match(message, why);
      return message.includes(path) && !message.includes('\n');
    });

  test(`${name} reads the same however it was saved`, async () => {
    const plain = await read(text);
    assert.match(JSON.stringify(plain), /é€/);
    for (const [how, save] of Object.entries(SAVINGS)) assert.deepEqual(await read(save(text)), plain, how);
  });

  test(`${name} is refused with the cause`, async () => {
    await refuses(read(Buffer.from(text, 'latin1')), /save it as UTF-8/);
    await refuses(read(`\`\`\`${format}\n${text}\`\`\`\n`), /Markdown fence/);
    await refuses(read(text.replace(' ', '\u00a0')), /no-break space/);
    await refuses(read(text.replaceAll(' ', '\u00a0')), /no-break space/);
    await refuses(read(TOO_DEEP[format]), /nested/);
    if (format === 'yaml') await refuses(read(ALIAS_BOMB), /alias/);
    truncateSync(path, 2 ** 32);
    await refuses(async () => reader(path), /over the limit/);
  });
}

test('YAML keeps a no-break space that is part of a text, and a fence inside a block', async () => {
  const text = 'a: 5\u00a0km\nb: ":\u00a0"\nc: |\n  ```\n  \u00a0x\n# \u00a0\n';
  assert.deepEqual(await parseYaml(text, 'f'), { a: '5\u00a0km', b: ':\u00a0', c: '```\n\u00a0x\n' });
});

test('YAML nests 64 levels, has 1,000 aliases, and repeats no key', async () => {
  for (const nest of [(n) => `${'- '.repeat(n)}x`, (n) => `${'{a: '.repeat(n)}x${'}'.repeat(n)}`]) {
    await parseYaml(nest(64), 'f');
    await assert.rejects(parseYaml(nest(65), 'f'), /f: nested more than 64 levels/);
  }
  await assert.rejects(parseYaml('&a [*a]', 'f'), /nested/);
  const aliased = (count) => Array.from({ length: count }, (_, n) => `k${n}: [&a${n} x, *a${n}]\n`).join('');
  await parseYaml(aliased(1000), 'f');
  await assert.rejects(parseYaml(aliased(1001), 'f'), /More than 1000 aliases at line 1001/);
  await assert.rejects(parseYaml('a: 1\nb: 2\n"a": 3', 'f'), /must be unique at line 3, column 1$/);
});
