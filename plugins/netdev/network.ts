// The links and addresses of one network namespace, through rtnetlink.
import { closeSync, openSync } from 'node:fs';
import { type Address, cidr, ipFromBytes, ipToBytes } from './address.ts';
import {
  type Attribute,
  decodeAttributes,
  decodeMessages,
  encodeAttributes,
  encodeMessage,
  type Message,
  textOf,
  uint32,
} from './codec.ts';
import { kernelError, openNetlink, receive, send } from './kernel.ts';

export interface Link {
  index: number;
  name: string;
  mtu: number;
  mac: string;
  alias: string;
  isUp: boolean;
  isLoopback: boolean;
  /** The index of its bridge or bond, or 0. */
  master: number;
}

export interface LinkAddress extends Address {
  isGlobal: boolean;
  /** Has no lifetime, as one from DHCP or a router would. */
  isPermanent: boolean;
}

const NLMSG = { error: 2, done: 3 };
const RTM = { getLink: 18, setLink: 19, newAddress: 20, getAddress: 22 };
const NLM_F = { request: 1, ack: 4, interrupted: 0x10, dump: 0x300, createOrReplace: 0x500 };
const IFLA = { address: 1, name: 3, mtu: 4, master: 10, alias: 20, namespaceFd: 28 };
const IFA = { address: 1, local: 2 };
const IFF = { up: 1, loopback: 8 };
const IFA_F = { noDad: 2, permanent: 0x80 };
const FAMILY = { ipv4: 2, ipv6: 10 };
const LINK_HEADER = 16;
const ADDRESS_HEADER = 8;
/** An errno and the header of the request come before an error's attributes. */
const ERROR_HEADER = 20;
const ERROR_TEXT = 1;

function decodeLink(body: Buffer): Link {
  const attributes = new Map(decodeAttributes(body.subarray(LINK_HEADER)));
  const flags = body.readUInt32LE(8);
  return {
    index: body.readUInt32LE(4),
    name: textOf(attributes.get(IFLA.name)),
    mtu: attributes.get(IFLA.mtu)?.readUInt32LE() ?? 0,
    mac: (attributes.get(IFLA.address)?.toString('hex') ?? '').replace(/..(?!$)/g, '$&:'),
    alias: textOf(attributes.get(IFLA.alias)),
    isUp: (flags & IFF.up) !== 0,
    isLoopback: (flags & IFF.loopback) !== 0,
    master: attributes.get(IFLA.master)?.readUInt32LE() ?? 0,
  };
}

function nameAttribute(name: string): Attribute {
  return [IFLA.name, Buffer.from(`${name}\0`)];
}

function refusal(what: string, { type, body }: Message): Error {
  const attributes = type === NLMSG.error ? decodeAttributes(body.subarray(ERROR_HEADER)) : [];
  return kernelError(what, -body.readInt32LE(), textOf(new Map(attributes).get(ERROR_TEXT)));
}

/** Takes one call at a time. */
export class Network {
  readonly #path: string;
  readonly #fd: number;
  #sequence = 0;

  private constructor(path: string) {
    this.#path = path;
    this.#fd = openNetlink(path);
  }

  static async use<T>(path: string, work: (network: Network) => Promise<T>): Promise<T> {
    const network = new Network(path);
    try {
      return await work(network);
    } finally {
      closeSync(network.#fd);
    }
  }

  async links(): Promise<Link[]> {
    return (await this.#dump('list links', RTM.getLink, LINK_HEADER)).map(decodeLink);
  }

  async addresses({ index }: Link): Promise<LinkAddress[]> {
    const bodies = await this.#dump('list addresses', RTM.getAddress, ADDRESS_HEADER);
    return bodies.flatMap((body) => {
      const [family = 0, prefix = 0, flags = 0, scope] = body;
      if (body.readUInt32LE(4) !== index || !Object.values(FAMILY).includes(family)) return [];
      const attributes = new Map(decodeAttributes(body.subarray(ADDRESS_HEADER)));
      const bytes = attributes.get(IFA.local) ?? attributes.get(IFA.address);
      const isPermanent = (flags & IFA_F.permanent) !== 0;
      return bytes ? [{ ip: ipFromBytes(bytes), prefix, isGlobal: scope === 0, isPermanent }] : [];
    });
  }

  /** Repeatable. Duplicate detection is off, so that a workload can bind an IPv6 address at once. */
  async addAddress({ index }: Link, address: Address): Promise<void> {
    const bytes = ipToBytes(address.ip);
    const [family, flags] = bytes.length === 4 ? [FAMILY.ipv4, 0] : [FAMILY.ipv6, IFA_F.noDad];
    const attributes = encodeAttributes([IFA.local, IFA.address].map((type) => [type, bytes]));
    const body = Buffer.concat([Buffer.of(family, address.prefix, flags, 0), uint32(index), attributes]);
    await this.#ask(`add address ${cidr(address)}`, RTM.newAddress, NLM_F.ack | NLM_F.createOrReplace, body);
  }

  setAlias(link: Link, alias: string): Promise<void> {
    return this.#set('set the alias', link, [[IFLA.alias, Buffer.from(alias)]]);
  }

  setMtu(link: Link, mtu: number): Promise<void> {
    return this.#set(`set mtu ${mtu}`, link, [[IFLA.mtu, uint32(mtu)]]);
  }

  rename(link: Link, name: string): Promise<void> {
    return this.#set(`rename it to ${name}`, link, [nameAttribute(name)]);
  }

  setUp(link: Link, isUp: boolean): Promise<void> {
    return this.#set(`bring it ${isUp ? 'up' : 'down'}`, link, [], isUp);
  }

  /** One request moves and renames, so the old name may be taken over there. The link arrives down and bare. */
  async move(link: Link, to: Network, name: string): Promise<void> {
    const fd = openSync(to.#path, 'r');
    try {
      await this.#set('move it', link, [[IFLA.namespaceFd, uint32(fd)], nameAttribute(name)]);
    } finally {
      closeSync(fd);
    }
  }

  async #set(what: string, { index }: Link, attributes: Attribute[], isUp?: boolean): Promise<void> {
    const header = [0, index, isUp ? IFF.up : 0, isUp === undefined ? 0 : IFF.up].map(uint32);
    await this.#ask(what, RTM.setLink, NLM_F.ack, Buffer.concat([...header, encodeAttributes(attributes)]));
  }

  /** A dump that raced with a change may lack entries, and is taken again. */
  async #dump(what: string, type: number, headerSize: number): Promise<Buffer[]> {
    for (;;) {
      const replies = await this.#ask(what, type, NLM_F.dump, Buffer.alloc(headerSize));
      if (replies.some(({ flags }) => flags & NLM_F.interrupted)) continue;
      return replies.slice(0, -1).map(({ body }) => body);
    }
  }

  async #ask(what: string, type: number, flags: number, body: Buffer): Promise<Message[]> {
    const sequence = ++this.#sequence;
    await send(this.#fd, encodeMessage({ type, flags: flags | NLM_F.request, sequence, body }));
    const replies: Message[] = [];
    for (;;) {
      for (const reply of decodeMessages(receive(this.#fd))) {
        if (reply.sequence !== sequence) continue;
        replies.push(reply);
        if (reply.type !== NLMSG.error && reply.type !== NLMSG.done) continue;
        if (reply.body.readInt32LE() < 0) throw refusal(what, reply);
        return replies;
      }
    }
  }
}
