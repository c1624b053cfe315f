// CRI numbers signals in an order of its own.
import { Signal } from '../../../proto/gen/cri.ts';
import { signalNumber } from '../../linux/process.ts';

const NUMBERS = new Map(
  Object.entries(Signal)
    .filter(([, value]) => value !== Signal.SIGNAL_RUNTIME_DEFAULT)
    .map(([key, value]): [Signal, number] => [
      value,
      signalNumber(key.replace('SIGNAL_', '').replace('PLUS', '+').replace('MINUS', '-')),
    ]),
);

/** Undefined when the choice is left to the runtime. */
export function signalFromCri(signal: Signal): number | undefined {
  return NUMBERS.get(signal);
}

export function signalToCri(number: number): Signal | undefined {
  for (const [signal, known] of NUMBERS) if (known === number) return signal;
  return undefined;
}
