// Links for tests to lend, made and observed with iproute2.
import { ok, run } from './process.ts';

export const ip = (words: string): Promise<string> => ok(run('ip', words.split(' ')));

export const lending = (...entries: object[]): Record<string, string> => ({
  'netdevices.nri.containerd.io': JSON.stringify(entries),
});

/** What a link must have again once it is back. */
export async function linkState(name: string): Promise<object> {
  const [link] = JSON.parse(await ip(`-json address show ${name}`));
  const [{ ifalias }] = JSON.parse(await ip(`-json link show ${name}`));
  const addresses = link.addr_info.filter(({ scope }) => scope === 'global').map(({ local }) => local);
  return { mac: link.address, mtu: link.mtu, isUp: link.flags.includes('UP'), ifalias, addresses };
}

/** A veth that is up and has an alias, an MTU and an address of its own. Returns its state. */
export async function addLink(name: string): Promise<object> {
  await ip(`link add ${name} mtu 1450 type veth peer name ${name}-peer`);
  await ip(`link set ${name} alias spare up`);
  await ip(`address add 198.51.100.7/32 dev ${name}`);
  return linkState(name);
}
