// A cluster mounts its API token into every pod. The pod's author did not ask for it, and there is no API here.
const TOKEN_VOLUME = /^kube-api-access-[a-z\d]{5}$/;

type Fields = Record<string, unknown>;
const fieldsOf = (value: unknown): Fields => (value instanceof Object ? (value as Fields) : {});

function remove(owner: Fields, field: string, name: unknown): void {
  const items = owner[field];
  if (!Array.isArray(items)) return;
  const kept = items.filter((item) => fieldsOf(item).name !== name);
  owner[field] = kept.length > 0 ? kept : undefined;
}

/** Only a pod with a uid has been through a cluster. Wrong shapes pass through, for the readers to name. */
export function withoutToken(written: unknown): unknown {
  const { metadata, spec } = fieldsOf(written);
  const { volumes } = fieldsOf(spec);
  if (!fieldsOf(metadata).uid || !Array.isArray(volumes)) return written;
  const token = volumes
    .map(fieldsOf)
    .find(({ name, projected }) => projected && typeof name === 'string' && TOKEN_VOLUME.test(name));
  if (!token) return written;
  const copy = structuredClone(fieldsOf(spec));
  remove(copy, 'volumes', token.name);
  for (const container of [copy.initContainers, copy.containers].flat())
    remove(fieldsOf(container), 'volumeMounts', token.name);
  return { ...fieldsOf(written), spec: copy };
}
