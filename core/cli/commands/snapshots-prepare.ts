import type { Command } from '../../terminal/command.ts';
import { creationCommand } from '../snapshots/client.ts';

export const command: Command = creationCommand('prepare', 'Make a writable snapshot, and print its mounts');
