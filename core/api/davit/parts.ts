import type { PluginHost } from '../../host/plugin-host.ts';
import type { Images } from '../../images/images.ts';
import type { Lifecycle } from '../../lifecycle/lifecycle.ts';

/** What davit's own handlers translate to. */
export interface DavitParts {
  lifecycle: Lifecycle;
  images: Images;
  host: Pick<PluginHost, 'list' | 'logs'>;
}
