import { DavitError } from 'davit/sdk';
import type { DeviceClass, DeviceConstraint, ExactDeviceRequest, ResourceClaim } from '../api.ts';
import { MAX_DEVICES_PER_CLAIM } from '../api.ts';
import { type Portion, portionsOf } from './capacity.ts';
import { Constraint } from './constraints.ts';
import type { Inventory, Offer } from './inventory.ts';
import { tolerates } from './taints.ts';

/** Ends an allocation whose claims are sound, but cannot be met as things stand. */
export class Unfit extends Error {}

export interface Claim {
  source: ResourceClaim;
  label: string;
  constraints: Constraint[];
}

export interface Request {
  claim: Claim;
  label: string;
  /** In order of preference. An `exactly` request has one. */
  options: Option[];
}

/** One way to meet a request: its `exactly`, or an entry of its `firstAvailable`. */
export class Option {
  readonly claim: Claim;
  /** What constraints and config may call it: the request's name, then REQUEST/SUBREQUEST if it is one. */
  readonly names: string[];
  readonly name: string;
  readonly spec: ExactDeviceRequest;
  readonly deviceClass: DeviceClass;
  readonly constraints: Constraint[];
  readonly admin: boolean;
  /** With allocationMode All, the devices meant. */
  readonly all: Offer[] | undefined;
  readonly count: number;
  readonly #expressions: string[];
  readonly #portions = new Map<Offer, Portion[] | undefined>();

  constructor(claim: Claim, names: string[], spec: ExactDeviceRequest, { classes, inventory }: Supply) {
    this.claim = claim;
    this.names = names;
    this.name = names.at(-1) ?? '';
    this.spec = spec;
    this.admin = spec.adminAccess === true;
    check(spec, this.label);
    const deviceClass = classes.find((it) => it.metadata.name === spec.deviceClassName);
    if (!deviceClass) throw new Unfit(`${this.label}: device class ${spec.deviceClassName} does not exist`);
    this.deviceClass = deviceClass;
    this.#expressions = [...(deviceClass.spec.selectors ?? []), ...(spec.selectors ?? [])].map(
      ({ cel }, at) =>
        cel?.expression ?? refuse(this.label, `${this.#selectorName(at)} has no cel expression`),
    );
    const scopes = claim.source.spec.devices?.constraints ?? [];
    this.constraints = claim.constraints.filter((_, at) => this.isAmong(scopes[at]?.requests));
    if (spec.allocationMode === 'All') {
      // In the order of search, so that of a failing selector and a faulty pool, the earlier is reported.
      const offers = inventory.offers.slice(0, inventory.beforeFault);
      this.all = offers.filter((offer) => this.selects(offer) && this.portions(offer));
      const [fault] = inventory.faults;
      if (fault) throw new Unfit(`${this.label}: asks for all devices, but ${fault}`);
    }
    // "All" of nothing is not met, so it needs one.
    this.count = this.all ? Math.max(this.all.length, 1) : (spec.count ?? 1);
  }

  get label(): string {
    return `${this.claim.label}, request ${this.name}`;
  }

  /** Whether a `requests` list means this option. An empty one means all. */
  isAmong(requests: string[] | undefined): boolean {
    return !requests?.length || this.names.some((name) => requests.includes(name));
  }

  /** Whether the selectors accept the device, or else the position of the one that fails on it. */
  verdict(offer: Offer): boolean | number {
    for (let at = 0; at < this.#expressions.length; at++) {
      const verdict = offer.verdicts.of(this.#expressions[at] as string);
      if (verdict !== true) return verdict && at;
    }
    return offer.reachable;
  }

  selects(offer: Offer): boolean {
    const verdict = this.verdict(offer);
    if (typeof verdict === 'boolean') return verdict;
    const { message } = offer.verdicts.of(this.#expressions[verdict] as string) as Error;
    const device = Object.values(offer.id).join('/');
    return refuse(this.label, `${this.#selectorName(verdict)} fails on device ${device}: ${message}`);
  }

  portions(offer: Offer): Portion[] | undefined {
    if (!this.#portions.has(offer)) {
      this.#portions.set(offer, portionsOf(offer.device, this.spec.capacity?.requests ?? {}));
    }
    return this.#portions.get(offer);
  }

  untoleratedTaint(offer: Offer): string | undefined {
    return offer.taints.find((taint) => !this.spec.tolerations?.some((it) => tolerates(it, taint)))?.key;
  }

  #selectorName(at: number): string {
    const ofClass = this.deviceClass.spec.selectors?.length ?? 0;
    return at < ofClass
      ? `selectors[${at}] of class ${this.spec.deviceClassName}`
      : `selectors[${at - ofClass}]`;
  }
}

interface Supply {
  classes: readonly DeviceClass[];
  inventory: Inventory;
}

function refuse(where: string, why: string): never {
  throw new DavitError('InvalidArgument', `${where}: ${why}`);
}

function check(spec: ExactDeviceRequest, label: string): void {
  const { deviceClassName, allocationMode = 'ExactCount', count = 1 } = spec;
  if (!deviceClassName) refuse(label, 'deviceClassName is missing');
  if (spec.derivedAttributes?.length) {
    throw new DavitError('Unimplemented', `${label}: derivedAttributes is not supported`);
  }
  if (allocationMode === 'All') return;
  if (allocationMode !== 'ExactCount')
    refuse(label, `allocationMode ${allocationMode} is neither ExactCount nor All`);
  if (!Number.isInteger(count) || count < 1) refuse(label, `count ${count} is not a whole number above zero`);
}

function constraintOf({ matchAttribute, distinctAttribute }: DeviceConstraint, where: string): Constraint {
  if (matchAttribute) return new Constraint('match', matchAttribute);
  if (distinctAttribute) return new Constraint('distinct', distinctAttribute);
  return refuse(where, 'needs matchAttribute or distinctAttribute');
}

export const fewestOf = (options: Option[]): number => Math.min(...options.map((option) => option.count));

export function requestsOf(source: ResourceClaim, supply: Supply): Request[] {
  const { requests = [], constraints = [] } = source.spec.devices ?? {};
  const label = `claim ${source.metadata.name}`;
  const claim = {
    source,
    label,
    constraints: constraints.map((it, at) => constraintOf(it, `${label}, constraints[${at}]`)),
  };
  const planned = requests.map(({ name, exactly, firstAvailable = [] }) => {
    const where = `${label}, request ${name}`;
    if (!exactly === !firstAvailable.length) refuse(where, 'needs one of exactly and firstAvailable');
    const options = exactly
      ? [new Option(claim, [name], exactly, supply)]
      : firstAvailable.map((it) => new Option(claim, [name, `${name}/${it.name}`], it, supply));
    return { claim, label: where, options };
  });
  const fewest = planned.reduce((sum, { options }) => sum + fewestOf(options), 0);
  if (fewest > MAX_DEVICES_PER_CLAIM) {
    refuse(label, `asks for ${fewest} devices, and a claim holds at most ${MAX_DEVICES_PER_CLAIM}`);
  }
  return planned;
}
