import { runPlugin } from 'davit/sdk';
import { numaPlugin } from './plugin.ts';

void runPlugin(numaPlugin());
