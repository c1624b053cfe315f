import { type Container, DavitError, type Pod } from 'davit/sdk';

const ANNOTATION_PREFIX = 'cdi.k8s.io/';

export const KIND = /^[A-Za-z](?:[\w.-]*[A-Za-z\d])?\/[A-Za-z](?:[\w.-]*[A-Za-z\d])?$/;
export const DEVICE_NAME = /^[A-Za-z\d](?:[\w.:-]*[A-Za-z\d])?$/;

function qualified(name: string, source: string): string {
  const [kind = '', device = '', ...extra] = name.split('=');
  if (KIND.test(kind) && DEVICE_NAME.test(device) && extra.length === 0) return name;
  const message = `${source}: ${JSON.stringify(name)} is not a CDI device name; write VENDOR/CLASS=NAME`;
  throw new DavitError('InvalidArgument', message);
}

function annotatedNames(annotations: Record<string, string>): string[] {
  return Object.keys(annotations)
    .filter((key) => key.startsWith(ANNOTATION_PREFIX))
    .sort()
    .flatMap((key) =>
      (annotations[key] ?? '').split(',').map((name) => qualified(name.trim(), `annotation ${key}`)),
    );
}

/** Each once: the container's list, then its annotations, then its pod's. */
export function requestedNames(pod: Pod, container: Container): string[] {
  const listed = container.cdiDevices.map(({ name }) => qualified(name, 'requested device'));
  return [
    ...new Set([...listed, ...annotatedNames(container.annotations), ...annotatedNames(pod.annotations)]),
  ];
}
