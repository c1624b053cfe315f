import type { Command } from '../../terminal/command.ts';
import { downloadCommand } from './pull.ts';

export const command: Command = downloadCommand(
  'fetch',
  'Fetch an image from a registry without unpacking it',
);
