// Kubernetes' WebSocket framing: each message starts with its channel's number.
import { Lane } from './lane.ts';
import type { Link } from './link.ts';

/** From v5 on, a message on this channel names another whose input has ended. */
const CLOSE_CHANNEL = 255;
const DIGIT_ZERO = 48;

/** Returns a function that gives a channel's lane. Input for a channel never asked for is dropped. */
export function serveChannels(link: Link, protocol: string): (channel: number) => Lane {
  const isBase64 = protocol.includes('base64');
  const lanes = new Map<number, Lane>();
  const message = (channel: number, data: Buffer): Buffer | string =>
    isBase64
      ? String.fromCharCode(DIGIT_ZERO + channel) + data.toString('base64')
      : Buffer.concat([Buffer.of(channel), data]);

  link.onGone(() => {
    for (const lane of lanes.values()) lane.destroy();
  });
  void link.receive(async (received) => {
    const [channel = -1, subject = -1] = received;
    const data = received.subarray(1);
    if (isBase64) await lanes.get(channel - DIGIT_ZERO)?.deliver(Buffer.from(data.toString(), 'base64'));
    else if (channel === CLOSE_CHANNEL && protocol.startsWith('v5.')) lanes.get(subject)?.endInput();
    else await lanes.get(channel)?.deliver(data);
  });
  return (channel) => {
    const lane = new Lane(link, (data, last) => (last ? undefined : message(channel, data)));
    lanes.set(channel, lane);
    return lane;
  };
}
