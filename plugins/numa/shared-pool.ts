// The containers that hold no CPU, and the cpuset that each should have.
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Resources } from 'davit/sdk';
import { formatCpuList, parseCpuList } from './cpu-list.ts';
import type { Ledger } from './ledger.ts';

interface Member {
  /** The cpuset that its client gave it; empty for none. */
  own: string;
  /** A container is left alone until it is in a holder's way. */
  moved: boolean;
}

export class SharedPool {
  readonly #members = new Map<string, Member>();
  readonly #ledger: Ledger;
  /** Synchronize shows a moved container's present cpuset, so its own is kept in this file. */
  readonly #file: string;
  #saved: string | undefined;

  constructor(ledger: Ledger, file: string) {
    this.#ledger = ledger;
    this.#file = file;
  }

  /** Without the file, a moved container stays within the CPUs that it has now. */
  async restore(present: Map<string, string>): Promise<void> {
    const saved: Record<string, unknown> | null = await readFile(this.#file, 'utf8')
      .then(JSON.parse)
      .catch(() => null);
    for (const [id, cpus] of present) {
      const own = saved?.[id];
      this.#members.set(id, typeof own === 'string' ? { own, moved: true } : { own: cpus, moved: false });
    }
  }

  async save(): Promise<void> {
    const moved = [...this.#members].filter(([, member]) => member.moved).map(([id, { own }]) => [id, own]);
    const text = JSON.stringify(Object.fromEntries(moved));
    if (text === this.#saved) return;
    if (moved.length === 0) await rm(this.#file, { force: true });
    else {
      await mkdir(dirname(this.#file), { recursive: true });
      await writeFile(`${this.#file}.new`, text);
      await rename(`${this.#file}.new`, this.#file);
    }
    this.#saved = text;
  }

  join(id: string, own: string): void {
    this.#members.set(id, { own, moved: false });
  }

  leave(id: string): void {
    this.#members.delete(id);
  }

  /** Undefined if the container needs no change from what its client asked. */
  cpusOf(id: string, pool: number[] = this.#ledger.shared()): string | undefined {
    const member = this.#members.get(id);
    if (!member || (!member.moved && this.#ledger.holders.size === 0)) return undefined;
    const own = listedCpus(member.own);
    const kept = own.filter((cpu) => pool.includes(cpu));
    member.moved ||= own.length === 0 || kept.length < own.length;
    return member.moved ? formatCpuList(kept.length > 0 ? kept : pool) : undefined;
  }

  /** Every moved container, changed or not: the runtime may have discarded an earlier reply. */
  updates(): [string, Resources][] {
    const pool = this.#ledger.shared();
    return [...this.#members.keys()].flatMap((id): [string, Resources][] => {
      const cpus = this.cpusOf(id, pool);
      return cpus ? [[id, { cpu: { cpus } }]] : [];
    });
  }
}

/** A cpuset that cannot be read counts as none, so that one container cannot fail the calls of others. */
export function listedCpus(cpuset: string): number[] {
  try {
    return parseCpuList(cpuset, 'cpuset');
  } catch {
    return [];
  }
}
