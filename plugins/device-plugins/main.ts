#!/usr/bin/env node
import { runPlugin } from 'davit/sdk';
import { devicePluginsPlugin } from './plugin.ts';

await runPlugin(devicePluginsPlugin());
