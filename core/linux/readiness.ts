import koffi from 'koffi';

export interface Watch {
  /** Call before closing the descriptor. Repeatable. */
  cancel(): void;
  keepAlive(keep: boolean): void;
}

/** A poll handle stops when it is collected. */
const active = new Set<object>();

/**
 * Calls back once, when a descriptor that Node's streams cannot wrap is ready or in error.
 * A descriptor takes one watch at a time, and becomes non-blocking.
 */
export function whenReady(fd: number, event: 'readable' | 'writable', callback: () => void): Watch {
  let delivery: NodeJS.Immediate | undefined;
  const handle = koffi.node.poll(fd, { [event]: true }, () => {
    // koffi calls from outside Node's callback scope, where settled promises would not run.
    delivery = setImmediate(callback);
    release();
  });
  const release = (): void => {
    if (active.delete(handle)) handle.close();
  };
  active.add(handle);
  return {
    cancel(): void {
      clearImmediate(delivery);
      release();
    },
    keepAlive(keep: boolean): void {
      if (active.has(handle)) handle[keep ? 'ref' : 'unref']();
    },
  };
}
