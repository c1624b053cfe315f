// Lends links to pods, all or nothing. Each loan is written down before the link is touched.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { DavitError, type Pod } from 'davit/sdk';
import { cidr } from './address.ts';
import { isNamespace, isSameNamespace, OWN_NAMESPACE, pin, unpin } from './kernel.ts';
import { type Holder, Ledger } from './ledger.ts';
import { Network } from './network.ts';
import type { Request } from './requests.ts';
import { findInPod, type Loan, moveBack, moveIn, type Sides } from './transfer.ts';

export interface LinkReport {
  pod: Holder['pod'];
  hostName: string;
  interfaceName: string;
  /** In CIDR form, without link-local ones. */
  ips: string[];
  hardwareAddress: string;
  mtu: number;
}

function refusal({ source, name }: Request, why: string): DavitError {
  return new DavitError('FailedPrecondition', `${source}: link ${name}: ${why}`);
}

function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function isAlive({ namespacePath, pinPath }: Holder): boolean {
  return isSameNamespace(namespacePath, pinPath);
}

/** Takes one call at a time. */
export class Lender {
  readonly #ledger = new Ledger();

  /** Undoes half-made loans, and those to pods that have stopped or gone. */
  async recover(pods: Pod[], runtime: { isUnderDavit: boolean }): Promise<void> {
    this.#ledger.load(runtime);
    await this.#sweep((holder, loan) => {
      const isKnown = pods.some(({ id }) => id === holder.pod.id);
      return !isKnown || !isAlive(holder) || loan.podIndex === undefined;
    });
  }

  /** Asking again for what the pod has is no error: its containers share links, and calls are retried. */
  async lend(pod: Pod, requests: Request[], containerId?: string): Promise<void> {
    const [first] = requests;
    if (!first) return;
    const path = pod.linux?.namespaces.find(({ type }) => type === 'network')?.path;
    if (!path || isSameNamespace(path, OWN_NAMESPACE)) throw refusal(first, 'the pod uses the host network');
    await this.#sweep((holder, loan) => !isAlive(holder) || loan.podIndex === undefined);
    const plan = await Network.use(OWN_NAMESPACE, (host) =>
      Network.use(path, (inside) => this.#plan({ host, pod: inside }, pod.id, requests)),
    );
    if (plan.size === 0) return;

    const holder = this.#holder(pod.id) ?? this.#addHolder(pod, path);
    for (const loan of plan.keys()) holder.loans.push(Object.assign(loan, { pendingFor: containerId }));
    try {
      this.#ledger.save();
      pin(path, holder.pinPath);
      await this.#carryOut(holder, plan);
    } catch (error) {
      await this.#sweep((_, loan) => plan.has(loan));
      throw error;
    }
  }

  /** From now on these links stay until the pod stops. */
  confirm(podId: string, isMeant: (loan: Loan) => boolean): void {
    const loans = this.#holder(podId)?.loans.filter(isMeant) ?? [];
    if (!loans.some(({ pendingFor }) => pendingFor)) return;
    for (const loan of loans) loan.pendingFor = undefined;
    this.#ledger.save();
  }

  async takeBack(podId: string, isDue: (loan: Loan) => boolean = () => true): Promise<void> {
    const holder = this.#holder(podId);
    if (holder) await this.#takeBack(holder, holder.loans.filter(isDue));
  }

  /** What the kernel says now. `pod` is an id or a uid. */
  async report(pod?: string): Promise<LinkReport[]> {
    const reports: LinkReport[] = [];
    for (const holder of this.#ledger.holders) {
      if (pod !== undefined && pod !== holder.pod.id && pod !== holder.pod.uid) continue;
      if (!isNamespace(holder.pinPath)) continue;
      await Network.use(holder.pinPath, async (network) => {
        for (const loan of holder.loans) {
          const link = await findInPod(network, loan);
          if (!link) continue;
          reports.push({
            pod: holder.pod,
            hostName: loan.original.name,
            interfaceName: link.name,
            ips: (await network.addresses(link)).filter(({ isGlobal }) => isGlobal).map(cidr),
            hardwareAddress: link.mac,
            mtu: link.mtu,
          });
        }
      });
    }
    return reports;
  }

  #holder(podId: string): Holder | undefined {
    return this.#ledger.holders.find(({ pod }) => pod.id === podId);
  }

  #addHolder({ id, uid, name, namespace }: Pod, namespacePath: string): Holder {
    const pinPath = join(this.#ledger.folder, `${randomUUID()}.net`);
    const holder = { pod: { id, uid, name, namespace }, namespacePath, pinPath, loans: [] };
    this.#ledger.holders.push(holder);
    return holder;
  }

  #isHeldAlready(podId: string, request: Request): boolean {
    for (const { pod, loans } of this.#ledger.holders) {
      const loan = loans.find(({ original }) => original.name === request.name);
      if (!loan) continue;
      if (pod.id !== podId) throw refusal(request, `pod ${pod.namespace}/${pod.name} holds it`);
      if (loan.newName !== request.newName) throw refusal(request, `the pod has it as ${loan.newName}`);
      // Two containers now count on it, so the removal of one must not take it away.
      this.confirm(podId, (other) => other === loan);
      return true;
    }
    return false;
  }

  /** Refuses all that can be foreseen, since even a move that is undone costs the host its routes. */
  async #plan({ host, pod }: Sides, podId: string, requests: Request[]): Promise<Map<Loan, Request>> {
    const hostLinks = await host.links();
    const taken = new Set((await pod.links()).map(({ name }) => name));
    const plan = new Map<Loan, Request>();
    for (const request of requests) {
      if (this.#isHeldAlready(podId, request)) continue;
      const { newName } = request;
      const original = hostLinks.find(({ name }) => name === request.name);
      if (!original) throw refusal(request, 'the host has no such link');
      if (original.isLoopback) throw refusal(request, 'a loopback link cannot move');
      if (original.master) throw refusal(request, 'it is a port of a bridge or bond');
      if (taken.has(newName)) throw refusal(request, `the pod already has a ${newName}; give it a new name`);
      if (!newName.includes('%d')) taken.add(newName);
      const originalAddresses = (await host.addresses(original))
        .filter(({ isGlobal, isPermanent }) => isGlobal && isPermanent)
        .map(({ ip, prefix }) => ({ ip, prefix }));
      plan.set({ mark: `davit-netdev-${randomUUID()}`, original, originalAddresses, newName }, request);
    }
    return plan;
  }

  /** The loans become whole in one write, after the last link is ready. */
  async #carryOut({ pinPath }: Holder, plan: Map<Loan, Request>): Promise<void> {
    await Network.use(OWN_NAMESPACE, (host) =>
      Network.use(pinPath, async (pod) => {
        for (const [loan, request] of plan) {
          loan.podIndex = await moveIn({ host, pod }, loan, request).catch((error) => {
            throw refusal(request, messageOf(error));
          });
        }
      }),
    );
    this.#ledger.save();
  }

  /** A link that will not return stays on record for the next sweep, and holds up no other pod. */
  async #sweep(isDue: (holder: Holder, loan: Loan) => boolean): Promise<void> {
    for (const holder of this.#ledger.holders) {
      const due = holder.loans.filter((loan) => isDue(holder, loan));
      await this.#takeBack(holder, due).catch((error) => console.error(messageOf(error)));
    }
  }

  async #takeBack(holder: Holder, loans: Loan[]): Promise<void> {
    if (loans.length === 0 && holder.loans.length > 0) return;
    const failures: string[] = [];
    for (const loan of loans) {
      try {
        await Network.use(OWN_NAMESPACE, (host) =>
          isNamespace(holder.pinPath)
            ? Network.use(holder.pinPath, (pod) => moveBack(host, pod, loan))
            : moveBack(host, undefined, loan),
        );
        holder.loans = holder.loans.filter((other) => other !== loan);
      } catch (error) {
        failures.push(`returning link ${loan.original.name}: ${messageOf(error)}`);
      }
    }
    if (holder.loans.length === 0) {
      unpin(holder.pinPath);
      this.#ledger.holders = this.#ledger.holders.filter((other) => other !== holder);
    }
    this.#ledger.save();
    if (failures.length > 0) throw new DavitError('Internal', failures.join('; '));
  }
}
