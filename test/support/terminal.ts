import { join } from 'node:path';
import type { Daemon } from './daemon.ts';
import { type Result, run } from './process.ts';
import { checkout } from './tools.ts';

/** Once the text has appeared, types keys or gives the terminal `[rows, columns]`. */
export type Step = [awaited: string, action: string | [number, number]];

const DRIVER = `
import json, os, pty, sys, termios
steps, seen, unread = json.loads(sys.argv[1]), b'', b''
master, slave = pty.openpty()
termios.tcsetwinsize(master, (30, 100))
before = termios.tcgetattr(master)
pid = os.fork()
if pid == 0:
    os.login_tty(slave)
    os.execv(sys.argv[2], sys.argv[2:])
os.close(slave)
while True:
    try: chunk = os.read(master, 65536)
    except OSError: break
    seen += chunk
    unread += chunk
    while steps and steps[0][0].encode() in unread:
        awaited, action = steps.pop(0)
        unread = unread.split(awaited.encode(), 1)[1]
        if isinstance(action, str): os.write(master, action.encode())
        else: termios.tcsetwinsize(master, action)
sys.stdout.buffer.write(seen)
if termios.tcgetattr(master) != before: sys.stderr.write('the mode was not restored')
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;

/** Runs davit on a terminal of 30 rows and 100 columns. `stderr` is empty if davit left its mode as it was. */
export function converse(daemon: Daemon, args: string[], steps: Step[] = []): Promise<Result> {
  const davit = [process.execPath, join(checkout, 'dist/davit.js'), ...args];
  return onTerminal(davit, steps, { DAVIT_PREFIX: daemon.prefix });
}

/** As `converse`, for any command. */
export function onTerminal(command: string[], steps: Step[], env = {}): Promise<Result> {
  return run('/usr/bin/python3', ['-c', DRIVER, JSON.stringify(steps), ...command], { env, timeout: 60_000 });
}
