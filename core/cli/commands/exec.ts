import { ContainersService } from '../../../proto/gen/davit.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { usageError } from '../../terminal/usage.ts';
import { connect } from '../connect.ts';
import { containerNamed, explained, MEMBER_OPTION } from '../member.ts';
import { Session } from '../run/session.ts';
import { checkUser, checkWorkdir, parseEnv } from '../run/values.ts';
import { RUN_OPTIONS } from '../run/workload.ts';

const { interactive, tty, env, workdir, user } = RUN_OPTIONS;

export const command: Command = defineCommand({
  summary: 'Run a command in a running container',
  operands: ['CONTAINER', 'COMMAND...'],
  options: {
    interactive,
    tty: { ...tty, help: 'give the command a terminal' },
    env,
    workdir,
    user,
    ...MEMBER_OPTION,
  },
  flagsFirst: true,
  flagsUpToDashes: true,
  failureCode: 125,
  async run(invocation) {
    const { flags } = invocation;
    const [operand, ...rest] = invocation.operands;
    // The habit of other tools puts `--` before the command.
    const args = rest[0] === '--' ? rest.slice(1) : rest;
    if (args[0]?.startsWith('-'))
      throw usageError(`put ${JSON.stringify(args[0])} before CONTAINER, or -- before COMMAND`);
    const session = new Session({
      exec: {
        container: containerNamed(operand, flags.container),
        args,
        env: flags.env.flatMap(parseEnv).map(({ key, value }) => `${key}=${Buffer.from(value)}`),
        cwd: flags.workdir && checkWorkdir(flags.workdir),
        user: flags.user === undefined ? undefined : checkUser(flags.user),
        tty: flags.tty,
        stdin: flags.interactive,
      },
    });
    const { exec } = await connect(invocation, ContainersService);
    return session.run(exec).catch(async (error: unknown) => {
      throw await explained(error, invocation);
    });
  },
});
