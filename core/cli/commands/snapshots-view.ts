import type { Command } from '../../terminal/command.ts';
import { creationCommand } from '../snapshots/client.ts';

export const command: Command = creationCommand('view', 'Make a read-only snapshot, and print its mounts');
