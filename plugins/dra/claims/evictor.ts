// Has the pods plugin evict the pods whose time on a tainted device is up.
import type { Store } from '../objects/store.ts';
import { devicesById, firstEviction } from './taints.ts';

const ASK_AGAIN_MS = 2000;
// Deadlines are by the wall clock, which may be set meanwhile.
const LONGEST_SLEEP_MS = 60_000;

type Evict = (input: { uid: string; reason: string }) => Promise<unknown>;

export class Evictor {
  readonly #store: Store;
  readonly #askPods: Evict;
  /** When each overdue pod may be asked about again. */
  #notBefore = new Map<string, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(store: Store, askPods: Evict) {
    this.#askPods = askPods;
    this.#store = store;
  }

  /** Works out every deadline afresh, which also cancels those whose taint has gone. */
  review(): void {
    this.stop();
    const reservations = this.#store.list('Reservation');
    const offered = devicesById(reservations.length > 0 ? this.#store.list('ResourceSlice') : []);
    const rules = this.#store.list('DeviceTaintRule');
    const now = Date.now();
    const asked = this.#notBefore;
    this.#notBefore = new Map();
    let next = Infinity;
    for (const { pod, claims } of reservations) {
      const eviction = firstEviction(claims, offered, rules);
      if (!eviction) continue;
      const notBefore = asked.get(pod.uid) ?? 0;
      const time = Math.max(eviction.time, notBefore);
      this.#notBefore.set(pod.uid, time <= now ? Infinity : notBefore);
      if (time <= now) void this.#evict(pod.uid, eviction.reason);
      else next = Math.min(next, time);
    }
    if (next < Infinity)
      this.#timer = setTimeout(() => this.review(), Math.min(next - now, LONGEST_SLEEP_MS)).unref();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  /** Only the pod's release settles it: the pods plugin may be down, or may die after answering. */
  async #evict(uid: string, reason: string): Promise<void> {
    await this.#askPods({ uid, reason }).catch((error: Error) =>
      console.error(`cannot evict the pod ${uid}: ${error.message}`),
    );
    this.#notBefore.set(uid, Date.now() + ASK_AGAIN_MS);
    this.review();
  }
}
