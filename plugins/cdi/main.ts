import { runPlugin } from 'davit/sdk';
import { cdiPlugin } from './plugin.ts';

void runPlugin(cdiPlugin());
