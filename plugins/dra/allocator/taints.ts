import type { DeviceTaint, DeviceTaintRule, DeviceToleration } from '../api.ts';

export function tolerates(
  { key, operator, value = '', effect }: DeviceToleration,
  taint: DeviceTaint,
): boolean {
  if ((effect && effect !== taint.effect) || (key && key !== taint.key)) return false;
  return operator === 'Exists' || value === (taint.value ?? '');
}

/** A rule without a selector picks nothing; one with an empty selector picks everything. */
export function ruleSelects(
  rule: DeviceTaintRule,
  id: { driver: string; pool: string; device: string },
): boolean {
  const selector = rule.spec.deviceSelector;
  return (
    !!selector &&
    (['driver', 'pool', 'device'] as const).every((key) => (selector[key] ?? id[key]) === id[key])
  );
}

export const blocksAllocation = ({ effect }: DeviceTaint): boolean =>
  effect === 'NoSchedule' || effect === 'NoExecute';
