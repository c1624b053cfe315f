import { cpus, totalmem } from 'node:os';
import { DavitError, parseQuantity } from 'davit/sdk';
import type { Amounts } from './spec/index.ts';

export interface Config {
  cpu?: string | number;
  memory?: string | number;
  backoff_initial_seconds: number;
  backoff_max_seconds: number;
}

const seconds = { type: 'number', exclusiveMinimum: 0, maximum: 86_400 };

export const schema: object = {
  type: 'object',
  additionalProperties: false,
  properties: {
    cpu: { type: ['string', 'number'] },
    memory: { type: ['string', 'number'] },
    backoff_initial_seconds: { ...seconds, default: 10 },
    backoff_max_seconds: { ...seconds, default: 300 },
  },
};

export function capacityOf(config: Config): Amounts {
  const read = (key: keyof Amounts, host: number): bigint => {
    try {
      const amount = parseQuantity(config[key] ?? host);
      if (amount <= 0n) throw new DavitError('InvalidArgument', 'it must be above zero');
      return amount;
    } catch (cause) {
      throw new DavitError('InvalidArgument', `config of pods: ${key}: ${(cause as Error).message}`, {
        cause,
      });
    }
  };
  return { cpu: read('cpu', cpus().length), memory: read('memory', totalmem()) };
}

/** The wait after `failures` in a row, in milliseconds. */
export function backOff(config: Config, failures: number): number {
  if (failures === 0) return 0;
  return 1000 * Math.min(config.backoff_initial_seconds * 2 ** (failures - 1), config.backoff_max_seconds);
}
