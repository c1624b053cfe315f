import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertNothingLeft, fixture, ok, run, scratch, writeFile } from '../support/index.ts';

const { daemon, image } = await fixture();
const project = join(process.env.DAVIT_TEST_PREPARED, 'greeter');
// With the variable set, a test runner takes itself for a part of this one.
const inProject = { cwd: project };

test("the scaffold's own test passes", async () => {
  assert.match(await ok(run('npm', ['test'], inProject)), /# pass 1\n# fail 0/);
});

test('davit comes from the project, never from a registry', () => {
  const { packages } = JSON.parse(readFileSync(join(project, 'package-lock.json'), 'utf8'));
  assert.deepEqual(packages['node_modules/davit'], { resolved: 'vendor/davit', link: true });
});

test('the declarations are whole, and catch mistakes', async () => {
  const source = `import { definePlugin, defineStdinPlugin } from 'davit/sdk';
    import { createTestHost } from 'davit/testing';
    definePlugin<{ size: number }>({
      name: 'typed',
      createContainer({ adjust, config, container }) {
        // @ts-expect-error
        adjust.setEnv('SIZE', config.size);
        // @ts-expect-error
        container.linux?.nothing;
      },
    });
    // @ts-expect-error
    defineStdinPlugin({ name: 'typed', create: ({ adjust }) => adjust });
    // @ts-expect-error
    (await createTestHost().run()).spec.process.nothing;`;
  writeFile(join(project, 'mistakes.ts'), source);
  await ok(run('node_modules/.bin/tsc', ['--skipLibCheck', 'false'], inProject));
});

test('installed by the printed commands, it changes a real container', async () => {
  const printed = await ok(daemon.davit(['plugins', 'new', 'greeter'], { cwd: scratch() }));
  const commands = [...printed.matchAll(/^ {2}sudo (.*)$/gm)].map(([, command]) => command);
  assert.equal(commands.length, 2);
  await ok(run('sh', ['-ec', ['npm run build', ...commands].join('\n')], inProject));
  const greeting = (...flags) => daemon.davit(['run', '--rm', ...flags, image, 'sh', '-c', 'echo $GREETING']);
  assert.equal(await ok(greeting()), '');
  assert.equal(await ok(greeting('-a', 'example.com/greeter=world')), 'hello, world');
  daemon.write('etc/nri/conf.d/greeter.conf', 'greeting: ahoy\n');
  assert.equal(await ok(greeting('-a', 'example.com/greeter/pod=you')), 'ahoy, you');
  await assertNothingLeft(daemon);
});

test('a bad name or a folder in the way makes nothing', async () => {
  const cwd = scratch();
  const kept = writeFile(join(cwd, 'taken/plugin.ts'), 'mine');
  for (const name of ['', '../up', 'a b', "it's", 'Caps', '10-first', 'x'.repeat(51), 'taken']) {
    const { code, stderr } = await daemon.davit(['plugins', 'new', name], { cwd });
    assert.notEqual(code, 0);
    assert.match(stderr, name === 'taken' ? /^davit: taken exists here/ : /^davit: .*\n$/);
  }
  assert.deepEqual(readdirSync(cwd, { recursive: true }), ['taken', 'taken/plugin.ts']);
  assert.equal(readFileSync(kept, 'utf8'), 'mine');
});
