// The Pod as users write it. FIELDS.md lists the same fields.
import { type Container, container, ipAddress } from './container-fields.ts';
import { withoutToken } from './exported.ts';
import { dnsLabel, labels, type Metadata, metadata, objectName } from './metadata.ts';
import {
  defaulted,
  distinct,
  dropped,
  exactlyOne,
  flag,
  integer,
  list,
  object,
  oneOf,
  optional,
  quote,
  refuse,
  text,
  textThat,
} from './readers.ts';
import { podSecurity } from './security-fields.ts';
import { volume } from './volume-fields.ts';

const MOST_CONTAINERS = 256;
const word = textThat((given) => /^[!-~]{1,253}$/.test(given), 'one word');
const seconds = integer(0, 2 ** 31 - 1);

const claim = object(
  {
    name: dnsLabel,
    resourceClaimName: optional(objectName),
    resourceClaimTemplateName: optional(objectName),
  },
  (read, path) => exactlyOne(read, path, ['resourceClaimName', 'resourceClaimTemplateName']),
);

const dnsConfig = object({
  nameservers: optional(list(ipAddress)),
  searches: optional(list(word)),
  options: optional(list(object({ name: word, value: optional(word) }))),
});

const toleration = object({
  key: optional(text),
  operator: optional(text),
  value: optional(text),
  effect: optional(text),
  tolerationSeconds: optional(seconds),
});

const spec = object({
  containers: list(container),
  initContainers: optional(list(container)),
  volumes: optional(list(volume)),
  resourceClaims: optional(list(claim)),
  restartPolicy: defaulted(oneOf('Always', 'OnFailure', 'Never'), 'Always'),
  terminationGracePeriodSeconds: defaulted(seconds, 30),
  securityContext: optional(podSecurity),
  runtimeClassName: optional(objectName),
  hostNetwork: optional(flag),
  hostPID: optional(flag),
  hostIPC: optional(flag),
  shareProcessNamespace: optional(flag),
  hostname: optional(dnsLabel),
  hostAliases: optional(list(object({ ip: ipAddress, hostnames: list(objectName) }))),
  dnsPolicy: optional(oneOf('ClusterFirst', 'ClusterFirstWithHostNet', 'Default', 'None')),
  dnsConfig: optional(dnsConfig),
  nodeName: optional(objectName),
  nodeSelector: optional(labels),
  // A cluster fills these in. At these values, one machine with no services or taints already meets them.
  tolerations: optional(list(toleration)),
  enableServiceLinks: optional(flag),
  automountServiceAccountToken: optional(oneOf(false)),
  serviceAccount: optional(oneOf('default')),
  serviceAccountName: optional(oneOf('default')),
  schedulerName: optional(oneOf('default-scheduler')),
  priority: optional(oneOf(0)),
  preemptionPolicy: optional(oneOf('PreemptLowerPriority', 'Never')),
  hostUsers: optional(oneOf(true)),
  os: optional(object({ name: oneOf('linux') })),
});
const pod = object({ apiVersion: oneOf('v1'), kind: oneOf('Pod'), metadata, spec, status: dropped });

export type PodSpec = ReturnType<typeof spec>;
/** A pod as `checkPod` gives it: no uid and no status. */
export interface PodManifest {
  apiVersion: 'v1';
  kind: 'Pod';
  metadata: Metadata;
  spec: PodSpec;
}
/** The uid is a fresh UUID, never the user's: it names folders and cgroups. */
export interface Pod extends PodManifest {
  metadata: Metadata & { uid: string };
}

/** Init containers first. */
export function containersOf({ spec }: PodManifest): Container[] {
  return [...(spec.initContainers ?? []), ...spec.containers];
}

function checkReferences(read: PodManifest, { volumeMounts, resources, env }: Container, path: string): void {
  const need = (field: string, name: string, among: { name: string }[] | undefined, where: string): void => {
    if (!among?.some((item) => item.name === name))
      refuse(`${path}.${field}`, `names ${quote(name)}, which is not in ${where}`);
  };
  for (const [index, { name }] of volumeMounts?.entries() ?? [])
    need(`volumeMounts[${index}].name`, name, read.spec.volumes, 'spec.volumes');
  for (const [index, { name }] of resources?.claims?.entries() ?? [])
    need(`resources.claims[${index}].name`, name, read.spec.resourceClaims, 'spec.resourceClaims');
  for (const [index, { valueFrom }] of env?.entries() ?? []) {
    const name = valueFrom?.resourceFieldRef?.containerName;
    if (name)
      need(`env[${index}].valueFrom.resourceFieldRef.containerName`, name, containersOf(read), 'the pod');
  }
}

function checkNetwork({ hostNetwork, dnsPolicy, dnsConfig, containers }: PodSpec): void {
  if (dnsPolicy === 'None' && !dnsConfig?.nameservers?.length)
    refuse('spec.dnsConfig.nameservers', 'is required with dnsPolicy: None');
  const published = containers.flatMap(({ ports = [] }, at) =>
    ports.flatMap(({ hostPort, containerPort, hostIP = '', protocol }, index) => {
      if (hostNetwork && hostPort && hostPort !== containerPort)
        refuse(
          `spec.containers[${at}].ports[${index}].hostPort`,
          'must equal containerPort with hostNetwork',
        );
      return hostPort ? `${hostIP}:${hostPort}/${protocol}` : [];
    }),
  );
  distinct(published, 'spec.containers', 'hostPort');
}

/** A copy with defaults, less what a server writes. Throws InvalidArgument with the path of the field at fault. */
export function checkPod(value: unknown): PodManifest {
  const read = pod(withoutToken(value), '');
  const { containers, initContainers = [], volumes = [], resourceClaims = [] } = read.spec;
  if (containers.length === 0) refuse('spec.containers', 'needs at least one container');
  if (containersOf(read).length > MOST_CONTAINERS)
    refuse('spec', `has more than ${MOST_CONTAINERS} containers`);
  for (const [field, items] of Object.entries({ containers: containersOf(read), volumes, resourceClaims }))
    distinct(
      items.map(({ name }) => name),
      `spec.${field}`,
      'name',
    );
  for (const [field, items] of Object.entries({ initContainers, containers }))
    for (const [index, item] of items.entries()) checkReferences(read, item, `spec.${field}[${index}]`);
  const restarting = containers.findIndex(({ restartPolicy }) => restartPolicy);
  if (restarting >= 0)
    refuse(`spec.containers[${restarting}].restartPolicy`, 'is supported only in initContainers');
  if (read.spec.hostPID && read.spec.shareProcessNamespace)
    refuse('spec.shareProcessNamespace', 'cannot be set with hostPID');
  checkNetwork(read.spec);
  return read;
}
