import { ContainersService, type UpdateRequest } from '../../../proto/gen/davit.ts';
import type { Init } from '../../../proto/runtime.ts';
import { type Command, defineCommand, type Flags } from '../../terminal/command.ts';
import { usageError } from '../../terminal/usage.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';
import * as values from '../run/values.ts';
import { RUN_OPTIONS } from '../run/workload.ts';

const OPTIONS = {
  cpus: RUN_OPTIONS.cpus,
  'cpu-shares': { value: 'N', help: 'the weight when CPUs are contended; 1024 is the usual' },
  'cpuset-cpus': { value: 'LIST', help: 'the CPUs to run on, such as 0-3,6' },
  'cpuset-mems': { value: 'LIST', help: 'the NUMA nodes to take memory from' },
  memory: RUN_OPTIONS.memory,
  'pids-limit': { value: 'N', help: 'limit processes and threads; -1 lifts the limit' },
} as const;

function limitsFrom(flags: Flags<typeof OPTIONS>): Init<UpdateRequest> {
  const given = <T>(flag: keyof typeof OPTIONS, parse: (text: string, flag: string) => T): T | undefined => {
    const text = flags[flag];
    return text === undefined ? undefined : parse(text, `--${flag}`);
  };
  if (Object.keys(OPTIONS).every((flag) => flags[flag as keyof typeof OPTIONS] === undefined)) {
    throw usageError('give a limit to change, such as --memory 512m; see davit update --help');
  }
  const resources = {
    ...given('cpus', values.parseCpus),
    cpuShares: given('cpu-shares', values.parseCpuShares),
    cpusetCpus: given('cpuset-cpus', values.checkCpuset),
    cpusetMems: given('cpuset-mems', values.checkCpuset),
    memoryLimitInBytes: given('memory', values.parseMemory),
  };
  return { resources, pidsLimit: given('pids-limit', values.parsePidsLimit) };
}

export const command: Command = defineCommand({
  summary: 'Change the limits of containers; plugins see the change and may alter it',
  operands: ['CONTAINER...'],
  options: OPTIONS,
  async run({ flags, operands, ...target }) {
    const limits = limitsFrom(flags);
    const containers = await connect(target, ContainersService);
    return forEachName(operands, (container) => containers.update({ container, ...limits }));
  },
});
