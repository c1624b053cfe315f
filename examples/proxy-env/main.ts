// Gives every container this site's proxy settings, unless it has its own or opts out.
import { definePlugin, runPlugin } from 'davit/sdk';

interface Config {
  proxy: string;
  except: string[];
}

const ANNOTATION = 'example.com/proxy';

const plugin = definePlugin<Config>({
  name: 'proxy-env',
  config: {
    schema: {
      type: 'object',
      required: ['proxy'],
      additionalProperties: false,
      properties: {
        proxy: { type: 'string', pattern: '^https?://' },
        except: { type: 'array', items: { type: 'string' }, default: ['localhost'] },
      },
    },
  },

  createContainer({ config, container, annotation, adjust }): void {
    const choice = annotation(ANNOTATION) ?? 'on';
    if (choice === 'off') return;
    if (choice !== 'on') throw new Error(`${ANNOTATION} must be on or off, not ${JSON.stringify(choice)}`);

    const settings = {
      HTTP_PROXY: config.proxy,
      HTTPS_PROXY: config.proxy,
      NO_PROXY: config.except.join(','),
    };
    for (const [name, value] of Object.entries(settings)) {
      if (!container.env.some((entry) => entry.startsWith(`${name}=`))) adjust.setEnv(name, value);
    }
  },
});

void runPlugin(plugin);
