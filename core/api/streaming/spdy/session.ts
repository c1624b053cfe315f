import { Lane } from '../lane.ts';
import type { Link } from '../link.ts';
import { Control, controlFrame, dataFrame, type Frame, FrameReader } from './frames.ts';
import { emptyHeaders, type Headers, malformed, words } from './headers.ts';

const STREAM_LIMIT = 2048;
const REFUSED_STREAM = 3;
/** Even ids are the server's. */
const SERVER_PING = controlFrame(Control.ping, words(2));

/**
 * Serves SPDY/3.1 until the link ends. Kubernetes' clients neither grant nor heed flow-control windows, so
 * the only back-pressure is that of the link.
 */
export function serveSpdy(link: Link, accept: (lane: Lane, headers: Headers) => void): void {
  const reader = new FrameReader();
  const lanes = new Map<number, Lane>();
  let newestId = 0;
  let replies = 0;

  async function open(id: number, headers: Headers, last: boolean): Promise<void> {
    if (id % 2 === 0 || id <= newestId) throw malformed(`stream ${id} is out of order`);
    newestId = id;
    if (lanes.size >= STREAM_LIMIT) return link.send(controlFrame(Control.reset, words(id, REFUSED_STREAM)));
    const lane = new Lane(link, (data, isLast) => dataFrame(id, data, isLast));
    lanes.set(id, lane);
    lane.once('close', () => lanes.delete(id));
    if (last) lane.endInput();
    const replied = link.send(controlFrame(Control.reply, words(id), emptyHeaders(replies++ === 0)));
    accept(lane, headers);
    await replied;
  }

  async function handle(frame: Frame): Promise<void> {
    const lane = lanes.get(frame.id);
    if (frame.kind === 'open') await open(frame.id, frame.headers, frame.last);
    else if (frame.kind === 'data') {
      await lane?.deliver(frame.data);
      if (frame.last) lane?.endInput();
    } else if (frame.kind === 'reset') lane?.destroy();
    else if (frame.id % 2 === 1) await link.send(controlFrame(Control.ping, words(frame.id)));
  }

  link.heartbeat ??= (): void => void link.send(SERVER_PING);
  link.onGone(() => {
    for (const lane of lanes.values()) lane.destroy();
  });
  void link.receive(async (chunk) => {
    for (const frame of reader.read(chunk)) await handle(frame);
  });
}
