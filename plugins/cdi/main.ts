#!/usr/bin/env node
import { runPlugin } from 'davit/sdk';
import { cdiPlugin } from './plugin.ts';

void runPlugin(cdiPlugin());
