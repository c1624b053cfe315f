// IP addresses, as text and as the kernel holds them.
import { isIPv4, SocketAddress } from 'node:net';

export interface Address {
  ip: string;
  prefix: number;
}

/** `ip` must be valid, and have no zone. */
export function ipToBytes(ip: string): Buffer {
  if (isIPv4(ip)) return Buffer.from(ip.split('.').map(Number));
  // URL rewrites a dotted tail as hexadecimal groups.
  const halves = new URL(`http://[${ip}]`).hostname.slice(1, -1).split('::');
  const [head = '', tail = ''] = halves.map((half) =>
    half
      .split(':')
      .map((group) => group.padStart(4, '0'))
      .join(''),
  );
  return Buffer.from(head + tail.padStart(32 - head.length, '0'), 'hex');
}

export function ipFromBytes(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

export function cidr({ ip, prefix }: Address): string {
  return `${ip}/${prefix}`;
}
