// A client that makes random calls, and remembers what it was told so that a daemon can be held to it.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { processStartTime } from '../../core/linux/process.ts';
import { ContainerState, PodSandboxState } from '../../proto/gen/cri.ts';
import { ContainersService } from '../../proto/gen/davit.ts';
import { SLEEP } from './puppet.ts';

const { CONTAINER_CREATED, CONTAINER_RUNNING, CONTAINER_EXITED } = ContainerState;
const { SANDBOX_READY, SANDBOX_NOTREADY } = PodSandboxState;
const GONE = 'gone';

/** Numbers from 0 up to 1, the same for the same seed. */
export function seeded(seed: number): () => number {
  let state = Math.imul(seed, 0x9e3779b1);
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/** Makes a call that takes items to a state. Until it is acknowledged, the old state and the new are both right. */
async function move(items, target, call, passing: unknown[] = []) {
  for (const item of items) item.states.push(target, ...passing);
  await call();
  for (const item of items) item.states = [target];
}

/** Takes one pod after another through its life, a call at a time. */
export class PodChurn {
  readonly #name = `pod-${randomUUID()}`;
  readonly #random;
  readonly #image;
  #pod = { id: '', states: [GONE] as unknown[] };
  #container = { id: '', states: [GONE] as unknown[], process: undefined as never };
  doing = '';

  constructor(random, image) {
    this.#random = random;
    this.#image = image;
  }

  async step({ runtime, runPod, create }) {
    const [pod, container] = [this.#pod, this.#container];
    const [podSandboxId, containerId, state] = [pod.id, container.id, container.states[0]];
    const chance = this.#random();
    if (pod.states[0] === GONE) {
      this.doing = 'run pod';
      const linux = { securityContext: { namespaceOptions: { pid: chance < 0.5 ? 0 : 1 } } };
      const metadata = { name: this.#name, namespace: 'default', uid: this.#name };
      await move([pod], SANDBOX_READY, async () => (pod.id = await runPod({ metadata, linux })));
    } else if (pod.states[0] === SANDBOX_NOTREADY || chance < 0.05) {
      this.doing = 'remove pod';
      const passing = [SANDBOX_NOTREADY];
      container.states.push(CONTAINER_EXITED, GONE);
      await move([pod], GONE, () => runtime.removePodSandbox({ podSandboxId }), passing);
      container.states = [GONE];
    } else if (chance < 0.15) {
      this.doing = 'stop pod';
      const call = () => move([pod], SANDBOX_NOTREADY, () => runtime.stopPodSandbox({ podSandboxId }));
      await move(state === CONTAINER_RUNNING ? [container] : [], CONTAINER_EXITED, call);
    } else if (state === GONE) {
      this.doing = 'create';
      const config = { metadata: { name: 'main' }, image: { image: this.#image } };
      await move(
        [container],
        CONTAINER_CREATED,
        async () => (container.id = await create(pod.id, SLEEP, config)),
      );
    } else if (state === CONTAINER_EXITED || chance < 0.25) {
      this.doing = 'remove';
      await move([container], GONE, () => runtime.removeContainer({ containerId }), [CONTAINER_EXITED]);
    } else if (state === CONTAINER_CREATED) {
      this.doing = 'start';
      await move([container], CONTAINER_RUNNING, () => runtime.startContainer({ containerId }));
      container.process = await processOf(runtime, containerId);
    } else {
      this.doing = 'stop';
      await move([container], CONTAINER_EXITED, () => runtime.stopContainer({ containerId, timeout: 0n }));
    }
  }

  /** Fails unless the daemon shows a state that the calls allow, and goes on from that state. */
  async check({ runtime }) {
    const pod = (await runtime.listPodSandbox({})).items.find(({ metadata }) => metadata.name === this.#name);
    // The daemon finishes a stop in the background.
    if (pod?.state === SANDBOX_NOTREADY) await runtime.stopPodSandbox({ podSandboxId: pod.id });
    const { containers } = await runtime.listContainers({});
    const container = containers.find(({ podSandboxId }) => podSandboxId === pod?.id);
    const mayBeDying = this.#container.states.includes(CONTAINER_EXITED);
    for (const [known, found] of [
      [this.#pod, pod],
      [this.#container, container],
    ]) {
      const state = found?.state ?? GONE;
      assert.ok(
        known.states.includes(state),
        `${known === this.#pod ? 'pod' : 'container'} ${found?.id} after ${this.doing}: ${state}, not ${known.states}`,
      );
      if (found && !known.states.includes(GONE)) assert.equal(found.id, known.id);
      Object.assign(known, { id: found?.id, states: [state] });
    }
    if (container?.state !== CONTAINER_RUNNING) return;
    if (mayBeDying) {
      await move([this.#container], CONTAINER_EXITED, () =>
        runtime.stopContainer({ containerId: container.id }),
      );
      return;
    }
    const process = await processOf(runtime, container.id);
    assert.ok(process.startTime, `${container.id} has no process`);
    if (this.doing !== 'start') assert.deepEqual(process, this.#container.process);
    this.#container.process = process;
  }
}

export async function processOf(runtime, containerId) {
  const { pid } = JSON.parse((await runtime.containerStatus({ containerId, verbose: true })).info.info);
  return { pid, startTime: processStartTime(pid) };
}

/** Runs and removes a one-container pod on the blockfile snapshotter, as `davit run -d` and `davit rm -f` do. */
export class RunChurn {
  readonly #image;
  #item = { id: '', states: [GONE] as unknown[] };
  doing = '';

  constructor(image) {
    this.#image = image;
  }

  async step({ connection }) {
    const containers = connection.service(ContainersService);
    const item = this.#item;
    if (item.states[0] !== GONE) {
      this.doing = 'remove on blockfile';
      return move([item], GONE, () => containers.remove({ container: item.id, force: true }));
    }
    this.doing = 'run on blockfile';
    const container = { image: { image: this.#image }, command: ['sh', '-c', SLEEP] };
    async function* requests() {
      yield { workload: { pod: {}, container, snapshotter: 'blockfile', detach: true } };
    }
    await move([item], 'listed', async () => {
      for await (const { started } of containers.run(requests())) item.id = started || item.id;
    });
  }

  async check({ connection }) {
    const listed = [];
    for await (const each of connection.service(ContainersService).list({ all: true })) listed.push(each);
    const state = listed.length === 0 ? GONE : 'listed';
    assert.ok(
      listed.length <= 1 && this.#item.states.includes(state),
      `after ${this.doing}: ${listed.length}`,
    );
    this.#item = { id: listed[0]?.id, states: [state] };
  }
}

/** Pulls and removes one image. */
export class PullChurn {
  readonly #request;
  readonly #item = { states: [GONE] };
  doing = '';

  constructor(image) {
    this.#request = { image: { image } };
  }

  step({ images }) {
    const pulls = this.#item.states[0] === GONE;
    this.doing = pulls ? 'pull' : 'remove image';
    const call = () => images[pulls ? 'pullImage' : 'removeImage'](this.#request);
    return move([this.#item], pulls ? 'listed' : GONE, call);
  }

  async check({ images }) {
    const state = (await images.imageStatus(this.#request)).image ? 'listed' : GONE;
    assert.ok(this.#item.states.includes(state), `the image is ${state} after ${this.doing}`);
    this.#item.states = [state];
  }
}
