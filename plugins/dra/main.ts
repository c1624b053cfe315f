import { runPlugin } from 'davit/sdk';
import { commands } from './objects/commands.ts';

async function main(): Promise<never> {
  // A command asks the running plugin, so it neither loads nor opens the store.
  const plugin = process.env.DAVIT_COMMAND ? { name: 'dra' } : (await import('./plugin.ts')).draPlugin();
  return runPlugin({ ...plugin, commands });
}

void main();
