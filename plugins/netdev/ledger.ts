// Who holds which link. It is kept under /run, since a reboot undoes every loan.
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DavitError, prefixed } from 'davit/sdk';
import type { Loan } from './transfer.ts';

export interface Holder {
  pod: { id: string; uid: string; name: string; namespace: string };
  /** The runtime's path for the pod's network namespace. */
  namespacePath: string;
  /** The plugin's own mount of it. Without one, a pod that ended unseen would take its virtual links along. */
  pinPath: string;
  loans: Loan[];
}

export class Ledger {
  readonly folder: string = prefixed('/run/davit/plugins/netdev');
  readonly #file = join(this.folder, 'loans.json');
  readonly #keepStarted = prefixed('/var/lib/davit/plugins/netdev/keep-started');
  holders: Holder[] = [];
  #isUnderDavit = false;

  load({ isUnderDavit }: { isUnderDavit: boolean }): void {
    this.#isUnderDavit = isUnderDavit;
    const kept = existsSync(this.#file) ? JSON.parse(readFileSync(this.#file, 'utf8')) : { holders: [] };
    if (kept.version > 1)
      throw new DavitError('FailedPrecondition', `${this.#file} is from a later netdev; upgrade it`);
    this.holders = kept.holders;
    this.save();
  }

  /** While links are out, the daemon is asked to start the plugin with itself, to fetch those of lost pods. */
  save(): void {
    const isEmpty = this.holders.length === 0;
    if (this.#isUnderDavit && !isEmpty) {
      mkdirSync(dirname(this.#keepStarted), { recursive: true });
      writeFileSync(this.#keepStarted, '');
    }
    if (isEmpty) rmSync(this.#file, { force: true });
    else {
      mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      writeFileSync(`${this.#file}.new`, JSON.stringify({ version: 1, holders: this.holders }));
      renameSync(`${this.#file}.new`, this.#file);
    }
    if (this.#isUnderDavit && isEmpty) rmSync(this.#keepStarted, { force: true });
  }
}
