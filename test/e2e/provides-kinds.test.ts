import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { after, test } from 'node:test';
import { labelFilter } from '../../core/cli/objects/labels.ts';
import { eventually, ok, startDaemon } from '../support/index.ts';
import { SHELF_MANIFEST, shelfExecutable } from '../support/shelf.ts';

const daemon = await startDaemon({
  files: { 'opt/nri/bin/10-shelf': shelfExecutable(), 'etc/nri/plugins.d/shelf.toml': SHELF_MANIFEST },
});
after(() => daemon.stop());

const davit = (line, input?) => daemon.davit(line.split(' '), { input, cwd: daemon.prefix });
const book = (name, spec = {}, namespace?) =>
  JSON.stringify({ kind: 'Book', metadata: { name, namespace }, spec });
const stateOfShelf = async () =>
  JSON.parse(await ok(davit('plugins ls -o json'))).find(({ name }) => name === 'shelf').state;

async function fails(line, pattern, input?) {
  const { code, stdout, stderr } = await davit(line, input);
  assert.deepEqual([code, stdout], [1, '']);
  assert.match(stderr, /^davit: .*\n$/);
  assert.match(stderr, pattern);
}

test('a fault in any document applies nothing, and starts no plugin', async () => {
  const faults = [
    [
      'kind: Bok\nmetadata: {name: b}',
      /stdin, document 2: no plugin provides the kind "Bok"; did you mean book/,
    ],
    ['kind: Book', /document 2: metadata.name is required/],
    ['a: [', /stdin: .* line \d/],
    ['kind: List\nitems: [3]', /items\[0\]: not an object/],
    ['kind: Book\nmetadata: {name: b}\nspec: {pages: .inf}', /spec.pages is not a finite number/],
    [book('b', {}, 'other'), /metadata.namespace is other, but -n says team/],
    ['#'.repeat(5 << 20), /over the limit of 4 MiB/],
  ];
  for (const [text, pattern] of faults)
    await fails('apply -n team -f -', pattern, `${book('a')}\n---\n${text}`);
  await fails('apply -f - -f missing.yaml', /missing.yaml: no such file/, book('a'));
  assert.equal(await stateOfShelf(), 'idle');
});

test('apply takes files, folders, lists and stdin, in order', async () => {
  const yaml =
    '\ufeffkind: Book\r\nmetadata: {name: b}\r\nspec: {title: Bé, pages: 0644}\r\n---\r\nkind: Library\r\nmetadata: {name: main}\r\n';
  daemon.write('objects/1.YML', Buffer.from(yaml, 'utf16le'));
  daemon.write(
    'objects/2.json',
    `{"kind": "List", "items": [${book('a')}, ${book('c', { title: 'C' }, 'team')}]}`,
  );
  daemon.write('objects/README.md', '# not: [yaml');
  assert.equal(
    await ok(davit('apply -f objects -f -', `${book('a')}\n---\n${book('a', { title: 'A' })}`)),
    'book/b created\nlibrary/main created\nbook/a created\nbook/c created\nbook/a unchanged\nbook/a configured',
  );
});

test('an object that the plugin refuses is named, and the rest are applied', async () => {
  const input = [book('x', { pages: 0 }), book('../x'), book('a', { title: 'A' })].join('\n---\n');
  const { code, stdout, stderr } = await davit('apply -f -', input);
  assert.deepEqual([code, stdout], [1, 'book/a unchanged\n']);
  assert.match(
    stderr,
    /document 1: book\/x: spec.pages must be above 0\n.*document 2: .*metadata.name must be/,
  );
});

test('get and describe take plurals, aliases, KIND/NAME and namespaces', async () => {
  assert.equal(await ok(davit('get BOOKS')), 'NAME  TITLE\na     A\nb     Bé');
  assert.equal(
    await ok(davit('get bk -A -o wide')),
    'NAMESPACE  NAME  TITLE  PAGES\ndefault    a     A      <none>\ndefault    b     Bé     420\nteam       c     C      <none>',
  );
  assert.equal(await ok(davit('get bk,libraries -n team')), 'NAME    TITLE\nbook/c  C\n\nNAME\nlibrary/main');
  assert.equal(await ok(davit('get book/b library/main -o name')), 'book/b\nlibrary/main');
  assert.deepEqual(
    JSON.parse(await ok(davit('get book a -o json'))),
    JSON.parse(book('a', { title: 'A' }, 'default')),
  );
  assert.deepEqual(await davit('get books -n empty'), {
    code: 0,
    stdout: '',
    stderr: 'No resources found\n',
  });
  await fails('get book c', /book "c" not found in namespace default/);
  assert.equal(await ok(davit('describe book a')), 'Name: a\nTitle: A');
  assert.equal(await ok(davit('describe library/main')), 'kind: Library\nmetadata:\n  name: main');
});

test('what get prints is safe for a terminal, and applies back unchanged', async () => {
  await ok(
    davit('apply -f -', book('odd', { title: 'a\x1b[2J\tb\n\u202ec\x9b', mode: '0644', text: 'x\ny\n\n' })),
  );
  for (const format of ['yaml', 'json']) {
    const { stdout } = await davit(`get books -o ${format}`);
    assert.doesNotMatch(stdout.replaceAll('\n', ''), /[\p{Cc}\u202e]/u);
    assert.equal(
      await ok(davit('apply -f -', stdout)),
      'book/a unchanged\nbook/b unchanged\nbook/odd unchanged',
    );
  }
});

test('a selector means what it does to kubectl', () => {
  const item = { json: JSON.stringify({ metadata: { labels: { app: 'web', 'a.io/b': '' } } }) };
  const hits = [
    'app',
    '=app=web',
    ' app == web , a.io/b= ',
    'x!=y',
    '!constructor',
    'app in (db, web),x notin(y)',
  ];
  for (const text of hits) assert.equal(labelFilter(text)(item), true, text);
  for (const text of ['x', '!app', 'x=', 'app!=web', 'app,x', 'app in (db)', 'app notin (db,web)'])
    assert.equal(labelFilter(text)(item), false, text);
  for (const text of [
    ' ',
    '=',
    'a,',
    '!a=b',
    'a=b=c',
    'a in b',
    'a in (b',
    'a>1',
    'a=b,c)',
    'a'.repeat(5000),
  ])
    assert.throws(() => labelFilter(text), /--selector/, text);
});

test('-l, --all and `all` select within one namespace, and a doubtful line deletes nothing', async () => {
  const labelled = (name, app) => JSON.stringify({ kind: 'Book', metadata: { name, labels: { app } } });
  await ok(davit('apply -n sale -f -', [labelled('x', 'web'), labelled('y', 'db')].join('\n---\n')));
  const refusals = {
    'delete bk --selector=': /--selector is empty/,
    'delete bk x --all': /only one of/,
    'delete bk --all -l app': /only one of/,
    'get bk/x -l app': /either names or --selector/,
    'get bk -w': /unknown flag -w/,
  };
  for (const [line, pattern] of Object.entries(refusals)) {
    const { code, stderr } = await davit(`${line} -n sale`);
    assert.equal(code, 2, line);
    assert.match(stderr, pattern);
  }
  assert.equal(await ok(davit('get all -n sale -l app=db')), 'NAME    TITLE\nbook/y  <none>');
  assert.equal(await ok(davit('delete bk -n sale -l app!=db')), 'book "x" deleted');
  assert.equal(await ok(davit('delete all -n sale --all')), 'book "y" deleted');
  assert.equal(await ok(davit('get all,libraries -o name')), 'book/a\nbook/b\nbook/odd\nlibrary/main');
});

test('two providers of a kind are both named', async () => {
  const rival = daemon.write(
    'etc/nri/plugins.d/rival.toml',
    'start = "on-demand"\nprovides.kinds = ["Book"]',
  );
  await fails('get books', /plugins shelf and rival both provide the kind "Book"/);
  rmSync(rival);
});

test('the plugin starts with the daemon for as long as it has objects to look after', async () => {
  assert.equal(await ok(davit('delete book odd')), 'book "odd" deleted');
  await daemon.restart('SIGKILL');
  await eventually(async () => (await stateOfShelf()) === 'ready');
  const unnamed = await davit('delete books');
  assert.deepEqual([unnamed.code, unnamed.stdout], [2, '']);
  assert.match(unnamed.stderr, /^davit: NAME is missing.*\n$/);
  await fails('delete book/odd', /not found/);
  assert.equal(await ok(davit('delete book/odd --ignore-not-found')), '');
  assert.equal(
    await ok(davit('delete -f objects')),
    'book "b" deleted\nlibrary "main" deleted\nbook "a" deleted\nbook "c" deleted',
  );
  await daemon.restart();
  assert.equal(await stateOfShelf(), 'idle');
});
