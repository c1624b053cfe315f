// The corners of conmon's and the OCI runtimes' interfaces.
import assert from 'node:assert/strict';
import { closeSync, readFileSync, renameSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { Reports } from '../../core/lifecycle/runtime/monitor.ts';
import { pipe } from '../../core/linux/sockets.ts';
import { criClient } from '../support/cri-client.ts';
import { assertNothingLeft, eventually, fixture } from '../support/index.ts';
import { scratch, writeFile } from '../support/tools.ts';

// What conmon 2.2 makes of a failed exec.
const silent = writeFile(join(scratch(), 'silent'), '#!/bin/sh\nexec runc "$@" 2>/dev/null\n', 0o755);
const { daemon, image } = await fixture({ config: `oci_runtime = "${silent}"` });
const cri = await criClient(daemon, image);
after(() => cri.close());

const logDirectory = join(scratch(), 'a:b');
const linux = { securityContext: { namespaceOptions: { network: 2 } } };
const pod = await cri.runPod({ logDirectory, linux });
const containerId = await cri.start(pod, 'while echo tick; do sleep 0.1; done', { logPath: '0.log' });

function reported(text) {
  const [readFd, writeFd] = pipe();
  writeSync(writeFd, text);
  closeSync(writeFd);
  const reports = new Reports(readFd);
  return reports.next().finally(() => reports.close());
}

test("a runtime's complaint survives the escapes of runc and conmon", async () => {
  const message = 'time="now" level=error msg="hook \\"a\\": one\\ntwo"\n';
  await assert.rejects(reported(`{"data": -1, "message": ${JSON.stringify(message)}}\n`), {
    message: 'hook "a": one two',
  });
  await assert.rejects(reported('{"data": -1, "message": "a\x1fb"}\n'), { message: 'a b' });
});

test('a log in a folder with a colon is written and reopened', async () => {
  const log = join(logDirectory, '0.log');
  const written = () => eventually(() => assert.match(readFileSync(log, 'utf8'), /F tick/));
  await written();
  renameSync(log, `${log}.1`);
  await cri.runtime.reopenContainerLog({ containerId });
  await written();
});

test('a failed exec has its reason, though none comes through conmon', async () => {
  await assert.rejects(cri.runtime.execSync({ containerId, cmd: ['absent'] }), /absent.*not found/);
});

test("a list names the image by id, and a status by its repository's digest", async () => {
  const { id, repoDigests } = (await cri.images.imageStatus({ image: { image } })).image;
  assert.equal((await cri.runtime.listContainers({})).containers[0].imageRef, id);
  assert.equal((await cri.status(containerId)).imageRef, repoDigests[0]);
});

test('removal leaves the log, and nothing else', async () => {
  await cri.removeAll();
  assert.match(readFileSync(join(logDirectory, '0.log'), 'utf8'), /F tick/);
  await assertNothingLeft(daemon);
});
