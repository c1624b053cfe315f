import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { resolvePaths } from '../../core/base/paths.ts';
import { Networks } from '../../core/lifecycle/network/networks.ts';
import { inNamespace, pinNamespaces, unpinNamespace } from '../../core/linux/namespaces.ts';
import { run } from '../../core/linux/run.ts';

assert.ok(process.env.DAVIT_TEST_MACHINE, 'run this through .ci/test');

const command = (name, ...args) => execFileSync(name, args).toString();
const log = { debug() {}, info() {}, warn() {}, error() {} };
let pods = 0;

function host(options = {}) {
  const paths = resolvePaths(fs.mkdtempSync(join(tmpdir(), 'net-')));
  const bin = join(paths.prefix, 'bin');
  for (const folder of [bin, paths.cniConfigDir]) fs.mkdirSync(folder, { recursive: true });
  const start = () => new Networks({ paths, binDirs: [bin, '/usr/lib/cni'], log, ...options });
  const calls = join(bin, 'calls');
  return {
    paths,
    start,
    networks: start(),
    write: (name, value) =>
      fs.writeFileSync(
        join(paths.cniConfigDir, name),
        typeof value === 'string' ? value : JSON.stringify(value),
      ),
    /** A plugin that records each call, then runs `script`. */
    plugin(name, script = `echo '{"from":"${name}"}'`) {
      const record = `printf '["%s","%s",%s]\\n' "${name} $CNI_COMMAND" "$CNI_ARGS" "$(cat)" >>${calls}`;
      fs.writeFileSync(join(bin, name), `#!/bin/sh\n${record}\n${script}\n`, { mode: 0o755 });
    },
    calls: () =>
      fs
        .readFileSync(calls, 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    pod(fields = {}) {
      const podId = `pod${++pods}`;
      pinNamespaces(join(paths.stateDir, podId), { kinds: ['net'] });
      const netnsPath = join(paths.stateDir, podId, 'net');
      return {
        podId,
        podName: 'web',
        podNamespace: 'ns',
        podUid: 'u',
        netnsPath,
        portMappings: [],
        annotations: {},
        ...fields,
      };
    },
  };
}

const list = (...plugins) => ({ cniVersion: '1.0.0', name: 'lab', plugins });

/** A server in a namespace that tells each client the address it came from. */
async function serve(netnsPath, port) {
  const server = createServer((client) => client.end(client.remoteAddress.replace('::ffff:', '')));
  await once(
    inNamespace(netnsPath, () => server.listen(port).unref()),
    'listening',
  );
}

const fetchFrom = (pod, url) =>
  inNamespace(pod.netnsPath, () =>
    run({ path: '/bin/bash', args: ['-c', `cat </dev/tcp/${url}`], timeoutMs: 20_000 }),
  );

test('the built-in network connects pods, maps ports, masquerades and cleans up', async () => {
  command('iptables', '--policy', 'FORWARD', 'DROP');
  const { networks, start, pod, paths } = host();
  const config = JSON.parse(JSON.stringify(networks.select()));
  const web = pod({ portMappings: [{ hostPort: 8080, containerPort: 80, protocol: 'tcp', hostIp: '' }] });
  const client = pod();
  const [webLink, clientLink] = await Promise.all([web, client].map((each) => networks.attach(config, each)));
  await serve(web.netnsPath, 80);
  assert.equal(String((await fetchFrom(client, `${webLink.ips[0]}/80`)).stdout), clientLink.ips[0]);
  assert.match(await text(connect(8080, '127.0.0.1')), /^10\./);

  const outside = pod();
  command('ip', 'link', 'add', 'out0', 'type', 'veth', 'peer', 'name', 'out1', 'netns', outside.netnsPath);
  const raise = (link, address) =>
    command('sh', '-c', `ip address add ${address}/24 dev ${link}; ip link set ${link} up`);
  raise('out0', '192.0.2.1');
  inNamespace(outside.netnsPath, () => raise('out1', '192.0.2.2'));
  await serve(outside.netnsPath, 80);
  assert.equal(String((await fetchFrom(client, '192.0.2.2/80')).stdout), '192.0.2.1');

  const restarted = start();
  assert.deepEqual(restarted.select(), config);
  const late = pod();
  await restarted.attach(config, late);
  await unpinNamespace(late.netnsPath);
  for (let round = 0; round < 2; round++) {
    await restarted.detach(config, web, webLink);
    await restarted.detach(config, client, clientLink);
    await restarted.detach(config, late);
  }
  assert.deepEqual(
    fs.readdirSync(join(paths.stateDir, 'cni', config.name)).filter((name) => /^\d/.test(name)),
    [],
  );
  const rules = command('iptables', '--table', 'nat', '--list-rules');
  assert.doesNotMatch(rules, /\b8080\b/);
  assert.equal(rules.split(config.builtIn.bridge).length, 2);
});

test('the built-in network depends on the prefix, and avoids routed subnets', () => {
  assert.notEqual(host().networks.select().name, host().networks.select().name);
  const { networks } = host();
  const { subnet } = networks.select().builtIn;
  command('ip', 'route', 'add', subnet, 'dev', 'lo');
  assert.notEqual(networks.select().builtIn.subnet, subnet);
  command('ip', 'route', 'add', '10.0.0.0/8', 'dev', 'lo');
  assert.match(networks.select().builtIn.subnet, /^172\./);
  for (const route of [subnet, '10.0.0.0/8']) command('ip', 'route', 'del', route);
});

test("the manual's example limits bandwidth", async () => {
  const { networks, write, pod } = host();
  write('10-lab.conflist', /```json(.*?)```/s.exec(fs.readFileSync('docs/networking.md', 'utf8'))[1]);
  const config = networks.select();
  const request = pod({ annotations: { 'kubernetes.io/ingress-bandwidth': '10M' } });
  const attachment = await networks.attach(config, request);
  assert.deepEqual(attachment.ips, ['10.77.0.2']);
  assert.match(command('tc', 'qdisc'), /rate 10Mbit/);
  await networks.detach(config, request, attachment);
  const fast = pod({ annotations: { 'kubernetes.io/egress-bandwidth': 'fast' } });
  await assert.rejects(networks.attach(config, fast), {
    code: 'InvalidArgument',
    message: /egress-bandwidth is "fast"/,
  });
});

test('the first valid file wins, and a broken one is named', async () => {
  const { networks, write } = host();
  for (const [content, reason] of [
    ['{', /10-a.conflist: /],
    [[], /one JSON object/],
    [list(), /at least one/],
    [list({ type: '../sh' }), /plugins\[0\].type/],
    [{ ...list({ type: 'bridge' }), name: '../x' }, /name must/],
    [{ ...list({ type: 'bridge' }), cniVersion: '9.0.0' }, /cniVersion/],
    [list({ type: 'absent' }), /absent is not in/],
  ]) {
    write('10-a.conflist', content);
    assert.equal((await networks.status()).ready, false);
    assert.match((await networks.status()).reason, reason);
  }
  write('10-a.conflist', '');
  write('20-b.conf', `\uFEFF${JSON.stringify({ cniVersion: '0.3.1', name: 'single', type: 'ptp' })}\r\n`);
  assert.equal(networks.select().name, 'single');
  write('10-a.conflist', { ...list({ type: 'bridge' }), cniVersions: ['0.4.0', '1.1.0', '2.0.0'] });
  assert.equal(networks.select().cniVersion, '1.1.0');
});

test('a chain passes results on, gives each plugin its capabilities, and is undone in reverse', async () => {
  const { networks, write, plugin, pod, calls } = host();
  for (const name of ['one', 'two', 'portmap']) plugin(name);
  write(
    'a.json',
    list(
      { type: 'one' },
      { type: 'portmap' },
      { type: 'two', capabilities: { cgroupPath: true, dns: false } },
    ),
  );
  const [config, request] = [
    networks.select(),
    pod({ podName: 'a;IP=1', cgroupPath: '/p', dns: { servers: [] } }),
  ];
  await networks.detach(config, request, await networks.attach(config, request));
  assert.deepEqual(
    calls().map(([call, , input]) => [call, input.prevResult?.from, input.runtimeConfig]),
    [
      ['one ADD', undefined, undefined],
      ['two ADD', 'one', { cgroupPath: '/p' }],
      ['two DEL', 'two', { cgroupPath: '/p' }],
      ['one DEL', 'two', undefined],
    ],
  );
  assert.equal(calls()[1][2].prevResult.cniVersion, '1.0.0');
  assert.ok(calls()[0][1].split(';').includes('K8S_POD_NAME=a%3BIP%3D1'));
});

test("a plugin's failure is decoded and rolled back", async () => {
  const { networks, start, write, plugin, pod, calls } = host();
  plugin('one');
  plugin('two', `echo '{"code":11,"msg":"pool is","details":"empty"}'; exit 1`);
  write('a.json', list({ type: 'one' }, { type: 'two' }));
  const [config, request] = [networks.select(), pod()];
  await assert.rejects(networks.attach(config, request), {
    code: 'Unavailable',
    message: /two failed ADD: pool is: empty$/,
  });
  assert.deepEqual(
    calls().map(([call]) => call),
    ['one ADD', 'two ADD', 'two DEL', 'one DEL'],
  );
  await assert.rejects(networks.detach(config, request, { ips: [], result: {} }), /two failed DEL/);
  assert.equal(calls().at(-1)[0], 'two DEL');
  plugin('two', 'echo chatter');
  await assert.rejects(start().attach(config, request), /not a JSON object: "chatter"/);
});

test('a plugin that hangs is given up on', async () => {
  const { networks, write, plugin, pod } = host({ timeoutMs: 50 });
  plugin('slow', 'sleep 600');
  write('a.json', list({ type: 'slow' }));
  await assert.rejects(networks.attach(networks.select(), pod()), { code: 'DeadlineExceeded' });
});

test('a CNI 1.1 network is ready only while its plugins say so', async () => {
  const { networks, write, plugin, calls } = host();
  plugin('agent', `echo '{"code":50,"msg":"still starting"}'; exit 1`);
  write('10-lab.conflist', list({ type: 'agent' }));
  assert.equal((await networks.status()).ready, true);
  write('10-lab.conflist', { ...list({ type: 'agent' }), cniVersion: '1.1.0' });
  assert.match((await networks.status()).reason, /agent failed STATUS: still starting/);
  assert.deepEqual(calls(), [['agent STATUS', '', { type: 'agent', name: 'lab', cniVersion: '1.1.0' }]]);
  plugin('agent', 'true');
  assert.equal((await networks.status()).ready, true);
});

test('a plugin that is being written is waited for', async () => {
  const { networks, paths, write, plugin, pod } = host();
  plugin('one');
  write('a.json', list({ type: 'one' }));
  const writer = fs.openSync(join(paths.prefix, 'bin/one'), 'a');
  const attaching = networks.attach(networks.select(), pod());
  setImmediate(() => fs.closeSync(writer));
  assert.equal((await attaching).result.from, 'one');
});

test("a network's folder adds plugins unless the list says otherwise, and is no config itself", () => {
  const { networks, paths, write } = host();
  fs.mkdirSync(join(paths.cniConfigDir, 'lab.conf'));
  write('lab.conf/10.conf', { type: 'tuning' });
  assert.ok(networks.select().builtIn);
  const counts = [undefined, false, 'False', true, 'true'].map((loadOnlyInlinedPlugins) => {
    write('z.json', { ...list({ type: 'ptp' }), name: 'lab.conf', loadOnlyInlinedPlugins });
    return networks.select().plugins.length;
  });
  assert.deepEqual(counts, [2, 2, 2, 1, 1]);
});
