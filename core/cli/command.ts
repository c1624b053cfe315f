export * from '../terminal/command.ts';
