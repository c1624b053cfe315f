import { runPlugin } from 'davit/sdk';
import { podsPlugin } from './plugin.ts';

void runPlugin(podsPlugin());
