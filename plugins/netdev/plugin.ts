import { DavitError, defineCommand, definePlugin, type Plugin, queryPlugin, type Runtime } from 'davit/sdk';
import { Lender, type LinkReport } from './lender.ts';
import { annotatedRequests, type Request, specRequests } from './requests.ts';

interface Config {
  allowed_links: string[];
}

const schema = {
  type: 'object',
  additionalProperties: false,
  properties: { allowed_links: { type: 'array', items: { type: 'string' }, default: ['*'] } },
};

function allowed(requests: Request[], { allowed_links }: Config): Request[] {
  for (const { source, name } of requests) {
    const matches = (pattern: string): boolean =>
      pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern;
    if (allowed_links.some(matches)) continue;
    throw new DavitError('PermissionDenied', `${source}: link ${name} is not in the config's allowed_links`);
  }
  return requests;
}

function isDavit({ name }: Runtime): boolean {
  return name === 'davit';
}

const list = defineCommand({
  summary: 'List the host links that pods hold',
  listing: true,
  async run({ table }): Promise<void> {
    await table(await queryPlugin<LinkReport[]>('netdev', 'links'), {
      POD: ({ pod }) => `${pod.namespace}/${pod.name}`,
      LINK: ({ hostName }) => hostName,
      NAME: ({ interfaceName }) => interfaceName,
      MAC: ({ hardwareAddress }) => hardwareAddress,
      MTU: ({ mtu }) => String(mtu),
      ADDRESSES: ({ ips }) => ips.join(','),
    });
  },
});

export function netdevPlugin(): Plugin<Config> {
  const lender = new Lender();
  // Queries come beside hooks, and a hook that has timed out runs on beside the next.
  let last: Promise<unknown> = Promise.resolve();
  function inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = last.then(work);
    last = result.catch(() => {});
    return result;
  }

  return definePlugin<Config>({
    name: 'netdev',
    index: '95',
    config: { schema },
    synchronize: ({ pods, runtime }) =>
      inTurn(() => lender.recover(pods, { isUnderDavit: isDavit(runtime) })),
    runPodSandbox: ({ pod, config }) =>
      inTurn(async () => lender.lend(pod, allowed(await annotatedRequests(pod.annotations), config))),
    stopPodSandbox: ({ pod }) => inTurn(() => lender.takeBack(pod.id)),
    removePodSandbox: ({ pod }) => inTurn(() => lender.takeBack(pod.id)),

    // Even an OCI runtime that can move a link neither gives it back nor lets two containers share it.
    async createContainer({ pod, container, adjust, config, runtime }): Promise<void> {
      // Other runtimes do not let a plugin take a device out of the spec.
      if (!isDavit(runtime)) return;
      const requests = allowed(specRequests(container.linux?.netDevices ?? {}), config);
      await inTurn(() => lender.lend(pod, requests, container.id));
      for (const { name } of requests) adjust.removeNetDevice(name);
    },
    startContainer: ({ pod, container }) =>
      inTurn(() => lender.confirm(pod.id, ({ pendingFor }) => pendingFor === container.id)),
    removeContainer: ({ pod, container }) =>
      inTurn(() => lender.takeBack(pod.id, ({ pendingFor }) => pendingFor === container.id)),

    queries: {
      links({ input }): Promise<LinkReport[]> {
        const pod = input ?? undefined;
        if (pod === undefined || typeof pod === 'string') return inTurn(() => lender.report(pod));
        throw new DavitError('InvalidArgument', "the input of links is a pod's id or uid, or nothing");
      },
    },
    commands: { 'netdev ls': list },
  });
}
