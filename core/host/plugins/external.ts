// A plugin that someone else runs, and that dials the NRI socket.
import type { PluginKind, PluginState } from '../status.ts';
import type { Link, UpdateHandler } from './link.ts';
import { type Need, Plugin } from './plugin.ts';

export class ExternalPlugin extends Plugin {
  readonly kind: PluginKind = 'external';
  #retired = false;

  accept(link: Link, pid: number): UpdateHandler {
    if (this.session) this.statistics.restarts++;
    this.pid = pid;
    this.events = undefined;
    const handler = this.attach(link, '');
    const session = this.session;
    void link.ended.then((reason) => {
      if (this.session !== session) return;
      this.pid = undefined;
      if (session?.stage === 'ready') this.report(reason ?? 'it disconnected');
      else if (session?.stage !== 'closing') this.failedStarts++;
      this.changes.announce();
    });
    this.changes.announce();
    return handler;
  }

  async retire(): Promise<void> {
    this.#retired = true;
    this.changes.announce();
    await this.ready?.shutdown(this.timeoutMs);
    this.session?.link.close();
  }

  protected summon(need: Need): boolean {
    return !this.#retired && (need === 'required' || (this.connected && this.failedStarts === 0));
  }

  protected stateWithoutSession(): PluginState {
    return 'disconnected';
  }
}
