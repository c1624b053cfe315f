import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Channel, streamFrom } from '../../core/base/channel.ts';
import { collect } from '../../core/cli/collect.ts';
import { command as exec } from '../../core/cli/commands/exec.ts';
import { command as run } from '../../core/cli/commands/run.ts';
import { COMMANDS } from '../../core/cli/commands.ts';
import { ProgressView } from '../../core/cli/progress.ts';
import { workloadFrom } from '../../core/cli/run/workload.ts';
import { namespaceOf } from '../../core/services/namespace.ts';
import { parseArguments, splitCommand } from '../../core/terminal/arguments.ts';
import { GLOBAL_OPTIONS } from '../../core/terminal/command.ts';
import { printable } from '../../core/terminal/output.ts';
import { run as runProgram } from '../support/process.ts';

const SEEDED = { seed: 1, numRuns: 300 };

function parseRun(args) {
  const { name, rest } = splitCommand(COMMANDS, args);
  assert.equal(name, 'run');
  return parseArguments(name, run, rest);
}

function workload(line) {
  const { flags, operands } = parseRun(['run', ...line.split(' ')]);
  return workloadFrom(flags as never, operands);
}

test('global flags work on either side of the command', () => {
  for (const line of ['--prefix /p -n run run -it img', 'run -itnrun --prefix=/p img']) {
    const { flags, operands } = parseRun(line.split(' '));
    assert.deepEqual([flags.prefix, flags.namespace, flags.tty, operands], ['/p', 'run', true, ['img']]);
  }
  assert.deepEqual(splitCommand(COMMANDS, ['images', '-n', 'x', 'rm', 'ls']), {
    name: 'images rm',
    rest: ['-n', 'x', 'ls'],
  });
});

test('whatever follows the image reaches the container untouched', () => {
  const word = fc.oneof(fc.string(), fc.constantFrom('--', '-h', '--rm', '-n', '--prefix', '-it', 'help'));
  fc.assert(
    fc.property(fc.array(word), (words) => {
      const { flags, operands } = parseRun(['run', '-it', '-eA=1', 'img', ...words]);
      assert.deepEqual(operands, ['img', ...words]);
      assert.deepEqual([flags.rm, flags.help, flags.namespace], [false, false, undefined]);
    }),
    SEEDED,
  );
});

test('exec takes flags after the container only when -- ends them', () => {
  const parse = (line) => parseArguments('exec', exec, line.split(' '));
  const { flags, operands } = parse('-i web -c app -tn team -- ls -l -- x');
  assert.deepEqual(
    [flags.interactive, flags.tty, flags.container, flags.namespace],
    [true, true, 'app', 'team'],
  );
  assert.deepEqual(operands, ['web', '--', 'ls', '-l', '--', 'x']);
  for (const line of ['web grep -c x -- file', 'web -c app ls', 'web -- ls -c x']) {
    assert.deepEqual([parse(line).operands, parse(line).flags.container], [line.split(' '), undefined]);
  }
});

test('a bad flag value exits with 2, and a failed command with 1', async () => {
  const env = { DAVIT_PREFIX: '/nonexistent' };
  for (const [line, expected] of [
    ['stop -t x web', 2],
    ['logs --tail x web', 2],
    ['update --cpus x web', 2],
    ['stop web', 1],
    ['apply -f /dev/null', 1],
  ] as const) {
    const { code, stderr } = await runProgram(process.execPath, ['dist/davit.js', ...line.split(' ')], {
      env,
    });
    assert.equal(code, expected, `${line}: ${stderr}`);
  }
});

test('no command’s flags collide with each other or with the global ones', async () => {
  for (const [name, load] of COMMANDS) {
    const options = [
      ...Object.entries((await load()).command.options ?? {}),
      ...Object.entries(GLOBAL_OPTIONS),
    ];
    const spellings = options.flatMap(([long, option]) =>
      'short' in option ? [long, option.short] : [long],
    );
    assert.equal(new Set(spellings).size, spellings.length, name);
  }
});

test('flags become CRI’s terms', () => {
  const { pod, container } = workload(
    '-a k=v=w -v /a:/b:ro --device /dev/x --device /dev/x:/dev/y:r --device a.b/c=0 --cpus .5 -m 1.5GiB --entrypoint e img x',
  );
  assert.deepEqual(pod?.annotations, { k: 'v=w' });
  assert.deepEqual(container?.mounts, [{ hostPath: '/a', containerPath: '/b', readonly: true }]);
  assert.deepEqual(container?.devices, [
    { hostPath: '/dev/x', containerPath: '/dev/x', permissions: 'rwm' },
    { hostPath: '/dev/x', containerPath: '/dev/y', permissions: 'r' },
  ]);
  assert.deepEqual(container?.cdiDevices, [{ name: 'a.b/c=0' }]);
  assert.deepEqual(container?.command, ['e', 'x']);
  assert.deepEqual(container?.linux?.resources, {
    cpuPeriod: 100_000n,
    cpuQuota: 50_000n,
    memoryLimitInBytes: 3n << 29n,
  });
});

for (const [line, message] of [
  ['--rm', /IMAGE is missing/],
  ['--nmae x img', /unknown flag --nmae; did you mean --name\?/],
  ['--constructor img', /unknown flag --constructor/],
  ['--name --rm img', /--name needs a value/],
  ['--rm=false img', /--rm takes no value/],
  ['--network wifi img', /bridge or host or none, not "wifi"/],
  ['-v /a img', /--volume "\/a": use SRC:DST/],
  ['-v /a:/. img', /a DST other than \//],
  ['-v /a:/b:z img', /--volume/],
  ['-a key img', /--annotation "key": use KEY=VALUE/],
  ['-e =1 img', /--env/],
  ['--device gpu img', /CDI name/],
  ['--cpus 0 img', /--cpus/],
  ['-m 512 img', /--memory "512"/],
  ['-m 99999999t img', /--memory/],
  ['-u :1 img', /--user/],
  ['-w here img', /absolute/],
] as const) {
  test(`run ${line} is refused`, () => assert.throws(() => workload(line), message));
}

test('the daemon refuses a prefix under which no container could start', async () => {
  const { code, stderr } = await runProgram(process.execPath, [
    'dist/davit.js',
    'daemon',
    '--prefix',
    '/dev/null/a,b',
  ]);
  assert.equal(code, 2);
  assert.match(stderr, /has a comma/);
});

test('a mistyped command gets a suggestion', () => {
  assert.throws(() => splitCommand(COMMANDS, ['rnu']), /did you mean davit run\?/);
  assert.throws(() => splitCommand(COMMANDS, ['image', 'ls']), /did you mean davit images\?/);
  assert.throws(() => splitCommand(COMMANDS, ['plugins', 'log']), /did you mean davit plugins logs\?/);
  assert.throws(() => splitCommand(COMMANDS, ['zzzzzz']), /see davit --help/);
});

test("docker's and ctr's spellings are led to davit's", () => {
  for (const [line, advice] of [
    ['rmi x', /use davit images rm$/],
    ['login x', /config.json/],
    ['images pull x', /use davit pull$/],
    ['content list', /use davit content ls$/],
    ['plugins remove', /see davit plugins --help/],
    ['images --all nonsense', /unknown command "images nonsense"/],
    ['pull --plain-http x', /hosts.toml/],
    ['push --user a:b x', /config.json/],
  ] as const) {
    assert.throws(() => {
      const { name, rest } = splitCommand(COMMANDS, line.split(' '));
      parseArguments(name, {}, rest);
    }, advice);
  }
  assert.deepEqual(splitCommand(COMMANDS, ['snapshots', '--snapshotter', 'native', 'rm', 'k']), {
    name: 'snapshots rm',
    rest: ['--snapshotter', 'native', 'k'],
  });
});

test('escaped text has no control characters, and escaped JSON keeps its meaning', () => {
  assert.equal(printable('é\x1b[2J\n\u202e'), 'é\\u001b[2J\\n\\u202e');
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), (text) => {
      assert.doesNotMatch(printable(`${text}\x9b`), /\p{Cc}/u);
      assert.equal(JSON.parse(printable(JSON.stringify(`${text}\x9b`))), `${text}\x9b`);
    }),
    SEEDED,
  );
});

test('progress is a line for each phase, or bars that fit the terminal', () => {
  const blob = (digest, bytes, phase = 'downloading') => ({ digest, phase, bytes, totalBytes: 2048n });
  const plain = new ProgressView();
  assert.equal(plain.update(blob('sha256:aa', 0n)), 'aa  downloading  2.0 KiB\n');
  assert.equal(plain.update(blob('sha256:aa', 9n)), '');

  const bars = new ProgressView({ columns: 50, rows: 3 });
  assert.match(bars.update(blob('a', 1024n)), /\[={12} {12}\]/);
  bars.update(blob('b', 0n));
  const picture = bars.update(blob('c', 0n));
  assert.ok(picture.startsWith('\x1b[2A'));
  assert.deepEqual(
    picture
      .split('\x1b[J')[1]
      .split('\n')
      .map(({ length }) => length),
    [49, 49, 0],
  );
});

test('a channel delivers what was sent before its error, and frees senders when the reader leaves', async () => {
  const seen: number[] = [];
  const failing = streamFrom<number>(async (send) => {
    send(1);
    throw new Error('late');
  });
  await assert.rejects(async () => {
    for await (const value of failing) seen.push(value);
  }, /late/);
  assert.deepEqual(seen, [1]);

  const channel = new Channel<number>();
  const sent = [1, 2].map((value) => channel.send(value));
  for await (const _ of channel) break;
  await Promise.all([...sent, channel.send(3)]);
  assert.deepEqual(await collect(channel), []);
});

test('namespaces follow containerd’s rule', () => {
  const of = (name) => namespaceOf({ metadata: { 'containerd-namespace': name } });
  assert.deepEqual([of(undefined), of('k8s.io')], ['default', 'k8s.io']);
  for (const name of ['..', 'a/b', 'a--b', '-a', 'a\n', 'a'.repeat(77)])
    assert.throws(() => of(name), /invalid namespace/);
});
