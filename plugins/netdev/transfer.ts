// Takes one link into a pod, and back from whichever step that reached.
import { DavitError } from 'davit/sdk';
import type { Address } from './address.ts';
import type { Link, Network } from './network.ts';
import type { Request } from './requests.ts';

export interface Loan {
  /** The link's alias while it is lent. Its name and index may both change on the way; this does not. */
  mark: string;
  /** How the host had it. */
  original: Link;
  originalAddresses: Address[];
  newName: string;
  /** Its index in the pod, set once it is ready there. */
  podIndex?: number;
  /** The container that asked for it, until one that did has started. */
  pendingFor?: string | undefined;
}

export interface Sides {
  host: Network;
  pod: Network;
}

/** A workload with CAP_NET_ADMIN may have changed the alias. */
export async function findInPod(pod: Network, { mark, podIndex }: Loan): Promise<Link | undefined> {
  const links = await pod.links();
  return links.find(({ alias }) => alias === mark) ?? links.find(({ index }) => index === podIndex);
}

/** Returns the link's index in the pod. */
export async function moveIn({ host, pod }: Sides, loan: Loan, request: Request): Promise<number> {
  await host.setAlias(loan.original, loan.mark);
  await host.move(loan.original, pod, loan.newName);
  const link = await findInPod(pod, loan);
  if (!link) throw new DavitError('Aborted', 'it vanished as it was moved');
  if (request.mtu) await pod.setMtu(link, request.mtu);
  const addresses = request.addresses === 'host' ? loan.originalAddresses : request.addresses;
  for (const address of addresses) await pod.addAddress(link, address);
  await pod.setUp(link, true);
  return link.index;
}

/** Repeatable. `pod` is absent if its namespace has ended, whereupon the kernel sends real cards home. */
export async function moveBack(host: Network, pod: Network | undefined, loan: Loan): Promise<void> {
  const { original, mark } = loan;
  const isTaken = (await host.links()).some(({ name, alias }) => name === original.name && alias !== mark);
  const name = isTaken ? 'returned%d' : original.name;
  const lent = pod && (await findInPod(pod, loan));
  if (lent) {
    await pod.setAlias(lent, mark);
    await pod.move(lent, host, name);
  }
  const link = (await host.links()).find(({ alias }) => alias === mark);
  if (!link) return;
  if (isTaken) console.error(`the host has another ${original.name}; the link returns as ${link.name}`);
  else if (link.name !== name) {
    await host.setUp(link, false);
    await host.rename(link, name);
  }
  if (link.mtu !== original.mtu) await host.setMtu(link, original.mtu);
  for (const address of loan.originalAddresses) await host.addAddress(link, address);
  if (original.isUp) await host.setUp(link, true);
  await host.setAlias(link, original.alias);
}
