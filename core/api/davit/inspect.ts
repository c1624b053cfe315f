import { stringifyJson } from '../../base/json.ts';
import type { Container } from '../../lifecycle/container/container.ts';

/** What `davit inspect` prints beyond a listing's fields. These names are public. */
export function detailsOf(container: Container): string {
  const { pod, config, record } = container;
  return stringifyJson({
    pid: record.process?.pid,
    imageId: record.image.id,
    snapshotter: record.snapshotter,
    logPath: record.logPath,
    labels: config.labels,
    annotations: config.annotations,
    pod: {
      name: pod.name,
      labels: pod.config.labels,
      annotations: pod.annotations,
      cgroupParent: pod.cgroupParent,
      runtime: pod.record.runtimePath,
    },
    spec: container.spec(),
  });
}
