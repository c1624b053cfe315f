import { Protocol } from '../../proto/gen/cri.ts';
import type { Container } from '../../proto/gen/davit.ts';
import { isoDate } from './format.ts';

/** A container as `-o json` prints it. */
export interface Row extends Omit<Container, 'createdAt' | 'startedAt' | 'exit' | 'ports'> {
  ports: { hostIp: string; hostPort: number; containerPort: number; protocol: string }[];
  createdAt: string;
  startedAt?: string;
  exit?: { code: number; reason: string; message: string; finishedAt: string };
}

const PROTOCOLS = { [Protocol.TCP]: 'tcp', [Protocol.UDP]: 'udp', [Protocol.SCTP]: 'sctp' };

export function toRow({ createdAt, startedAt, exit, ports, ...rest }: Container): Row {
  return {
    ...rest,
    ports: ports.map((port) => ({ ...port, protocol: PROTOCOLS[port.protocol] })),
    createdAt: isoDate(createdAt),
    startedAt: startedAt ? isoDate(startedAt) : undefined,
    exit: exit && { ...exit, finishedAt: isoDate(exit.finishedAt) },
  };
}
