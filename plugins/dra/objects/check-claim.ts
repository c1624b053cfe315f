import type { DeviceToleration, ExactDeviceRequest, ResourceClaimSpec } from '../api.ts';
import {
  amountOf,
  checkConfig,
  checkQualifiedName,
  checkSelectors,
  distinct,
  each,
  exactlyOne,
  refuse,
} from './rules.ts';
import { LABEL_KEY } from './shapes.ts';

function checkToleration(field: string, { key, operator, value }: DeviceToleration): void {
  if (key && !LABEL_KEY.test(key)) refuse(`${field}.key`, 'must be a name such as example.com/key');
  if (operator === 'Exists' && value) refuse(`${field}.value`, 'must be empty when the operator is Exists');
}

async function checkRequest(field: string, request: ExactDeviceRequest): Promise<void> {
  if (request.allocationMode === 'ExactCount') request.count ??= 1;
  else if (request.count !== undefined)
    refuse(`${field}.count`, 'must be left out when allocationMode is All');
  if (request.derivedAttributes?.length) refuse(`${field}.derivedAttributes`, 'is not supported');
  for (const [at, toleration] of each(`${field}.tolerations`, request.tolerations))
    checkToleration(at, toleration);
  for (const [name, amount] of Object.entries(request.capacity?.requests ?? {})) {
    checkQualifiedName(`${field}.capacity.requests.${name}`, name);
    amountOf(`${field}.capacity.requests.${name}`, amount);
  }
  await checkSelectors(`${field}.selectors`, request.selectors);
}

/** Also fills in each request's count. */
export async function checkClaimSpec(specField: string, { devices = {} }: ResourceClaimSpec): Promise<void> {
  const field = `${specField}.devices`;
  const names: string[] = [];
  for (const [at, request] of each(`${field}.requests`, devices.requests)) {
    exactlyOne(at, request, ['exactly', 'firstAvailable']);
    names.push(request.name);
    if (request.exactly) await checkRequest(`${at}.exactly`, request.exactly);
    for (const [subAt, subrequest] of each(`${at}.firstAvailable`, request.firstAvailable)) {
      names.push(`${request.name}/${subrequest.name}`);
      await checkRequest(subAt, subrequest);
    }
  }
  distinct(`${field}.requests`, names);
  const constraints = each(`${field}.constraints`, devices.constraints);
  for (const [at, constraint] of constraints)
    exactlyOne(at, constraint, ['matchAttribute', 'distinctAttribute']);
  checkConfig(`${field}.config`, devices.config);
  for (const [at, { requests }] of [...constraints, ...each(`${field}.config`, devices.config)]) {
    const unknown = requests?.find((name) => !names.includes(name));
    if (unknown) refuse(`${at}.requests`, `names ${unknown}, which is not a request of this claim`);
  }
}
