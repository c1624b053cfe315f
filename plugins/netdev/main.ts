import { runPlugin } from 'davit/sdk';
import { netdevPlugin } from './plugin.ts';

void runPlugin(netdevPlugin());
