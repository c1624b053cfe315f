import { runPlugin } from 'davit/sdk';
import { devicePluginsPlugin } from './plugin.ts';

void runPlugin(devicePluginsPlugin());
