// Declares the `device` variable, the types and the functions to the CEL library.
import { Environment } from '@marcbachmann/cel-js';
import { limitCost } from './cost.ts';
import { equal, FUNCTIONS } from './functions.ts';
import { Semver } from './semver.ts';
import { Device, Quantity } from './values.ts';

/** The library's own functions and macros that a selector may call. */
const STANDARD = [
  'has all exists exists_one map filter bind size type dyn bool int uint double string bytes',
  'contains startsWith endsWith indexOf lastIndexOf substring split trim',
  'of none hasValue value or orValue',
].flatMap((names) => names.split(' '));

/** The library's versions of these differ from CEL's or know no cost. Ours go under a marked name. */
const REPLACED = new Set(['matches', 'join', 'lowerAscii', 'upperAscii']);
export const MARK = '__replaced';

const NAME = /\w+(?=\()/;
const CALLABLE = new Set([
  ...STANDARD,
  ...Object.keys(FUNCTIONS).map((signature) => NAME.exec(signature)?.[0]),
]);

export function isCallable(name: string): boolean {
  return CALLABLE.has(name);
}

export function declaredName(name: string): string {
  return REPLACED.has(name) ? name + MARK : name;
}

class Sets {}

export function createEnvironment(): Environment {
  const environment = new Environment({ enableOptionalTypes: true, limits: { maxListElements: 5120 } })
    .registerType('Quantity', Quantity)
    .registerType('Semver', Semver)
    .registerType('Sets', Sets)
    .registerType('Device', {
      ctor: Device,
      fields: {
        driver: 'string',
        allowMultipleAllocations: 'bool',
        attributes: 'map<string, map<string, dyn>>',
        capacity: 'map<string, map<string, Quantity>>',
      },
    })
    .registerVariable('device', 'Device')
    .registerConstant('sets', 'Sets', new Sets())
    .registerOperator('Quantity == Quantity', equal)
    .registerOperator('Semver == Semver', equal);
  for (const [signature, handler] of Object.entries(FUNCTIONS)) {
    environment.registerFunction({
      signature: signature.replace(NAME, declaredName),
      handler: handler as (...args: unknown[]) => unknown,
      async: false,
    });
  }
  limitCost(environment);
  return environment;
}
