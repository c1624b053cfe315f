// Starting sandboxes and containers. A step that fails says why, and is tried again after a back-off.
import { type CriClient, DavitError } from 'davit/sdk';
import { backOff } from '../config.ts';
import { type Cause, messageOf, note, presentRun, stateOf } from '../record.ts';
import { type Container, containerConfig, type Sources, sandboxConfig } from '../spec/index.ts';
import { keyOf } from '../store.ts';
import { prepareVolumes } from '../volumes/index.ts';
import { IMAGE_ANNOTATION, OWNER_LABEL } from './observe.ts';
import type { Pass } from './worker.ts';

const SYSTEMD = 0;
const DEFAULT_CONTAINER = 'kubectl.kubernetes.io/default-container';
/** Steps other than a pull cost little, so they wait no longer than this. */
const MOST_STEP_WAIT_MS = 10_000;

type Image = NonNullable<Awaited<ReturnType<CriClient['images']['imageStatus']>>['image']>;
/** Names what is about to be tried, as the reason to give if it fails. */
type Announce = (reason: string) => void;

const sourcesOf =
  ({ node }: Pass): Sources =>
  (kind, namespace, name) =>
    node.store[kind].get(keyOf({ namespace, name }));

/** Gives whether `work` was done. `report` gets the cause of a failure. */
async function withBackOff(
  pass: Pass,
  { key, report }: { key: string; report(cause?: Cause): void },
  work: (announce: Announce) => Promise<void>,
): Promise<boolean> {
  const { count = 0, until = 0 } = pass.setbacks.get(key) ?? {};
  if (Date.now() < until) {
    pass.wakeAt(until);
    return false;
  }
  let reason = '';
  try {
    await work((next) => {
      pass.signal.throwIfAborted();
      reason = next;
    });
    pass.setbacks.delete(key);
    report();
    return true;
  } catch (error) {
    pass.signal.throwIfAborted();
    const pulling = reason === 'ImagePullBackOff';
    const wait = Math.min(backOff(pass.node.config, count + 1), pulling ? Infinity : MOST_STEP_WAIT_MS);
    pass.setbacks.set(key, { count: count + 1, until: Date.now() + wait, pulling });
    pass.wakeAt(Date.now() + wait);
    const cause = { reason, message: messageOf(error) };
    note(pass.record, 'Warning', cause);
    report(cause);
    return false;
  }
}

/** A running pod keeps the files that it has if this fails. */
export async function refreshVolumes(pass: Pass): Promise<void> {
  if (pass.volumes.fresh) return;
  pass.volumes.fresh = true;
  await prepareVolumes(pass.record.pod, sourcesOf(pass)).catch((error: unknown) => {
    pass.volumes.fresh = false;
    note(pass.record, 'Warning', { reason: 'FailedMount', message: messageOf(error) });
  });
}

export function startSandbox(pass: Pass): Promise<boolean> {
  const { record, cri } = pass;
  const { pod } = record;
  const report = (cause?: Cause): void => {
    record.blocked = cause;
  };
  return withBackOff(pass, { key: '', report }, async (announce) => {
    announce('FailedMount');
    await prepareVolumes(pod, sourcesOf(pass));
    announce('FailedCreatePodSandBox');
    const { linux } = await cri.runtime.runtimeConfig({});
    const config = sandboxConfig(pod, {
      attempt: record.sandbox ? record.sandbox.attempt + 1 : 0,
      // The daemon then keeps each log with its container, and removes both together.
      logDirectory: '',
      cgroupDriver: linux?.cgroupDriver === SYSTEMD ? 'systemd' : 'cgroupfs',
      annotations: record.admission?.annotations,
    });
    await cri.runtime.runPodSandbox({
      runtimeHandler: pod.spec.runtimeClassName,
      config: {
        ...config,
        labels: { ...config.labels, [OWNER_LABEL]: record.uid },
        annotations: { [DEFAULT_CONTAINER]: pod.spec.containers[0]?.name ?? '', ...config.annotations },
      },
    });
  });
}

async function imageOf(
  { cri, record, signal }: Pass,
  container: Container,
  announce: Announce,
): Promise<Image> {
  const { image: name, imagePullPolicy: policy } = container;
  const find = async (image: string): Promise<Image | undefined> =>
    (await cri.images.imageStatus({ image: { image } })).image;
  announce('InvalidImageName');
  let image = await find(name);
  if (policy === 'Never') announce('ErrImageNeverPull');
  else if (!image || policy === 'Always') {
    announce('ImagePullBackOff');
    note(record, 'Normal', { reason: 'Pulling', message: `Pulling image ${name}` });
    image = await find((await cri.images.pullImage({ image: { image: name } }, { signal })).imageRef);
  }
  if (image) return image;
  throw new DavitError('NotFound', `image ${name} is not here; get it with davit -n k8s.io pull`);
}

async function create(pass: Pass, container: Container, announce: Announce): Promise<string> {
  const { record, cri, node } = pass;
  const { run } = stateOf(record, container);
  const image = await imageOf(pass, container, announce);
  announce('CreateContainerConfigError');
  const config = await containerConfig(record.pod, container, {
    attempt: run ? run.attempt + 1 : 0,
    image,
    sources: sourcesOf(pass),
    node: node.capacity,
    podIPs: record.sandbox?.ips ?? [],
  });
  announce('CreateContainerError');
  const { containerId } = await cri.runtime.createContainer({
    podSandboxId: record.sandbox?.id,
    config: { ...config, annotations: { ...config.annotations, [IMAGE_ANNOTATION]: container.image } },
  });
  return containerId;
}

export async function startContainer(pass: Pass, container: Container): Promise<void> {
  const { record, cri } = pass;
  const report = (cause?: Cause): void => {
    if (cause) stateOf(record, container).waiting = cause;
  };
  await withBackOff(pass, { key: container.name, report }, async (announce) => {
    const run = presentRun(record, container);
    // A crash may have come between a create and its start.
    const containerId = run && !run.exit ? run.id : await create(pass, container, announce);
    announce('RunContainerError');
    await cri.runtime.startContainer({ containerId });
    note(record, 'Normal', { reason: 'Started', message: `Started container ${container.name}` });
  });
}
