import { ContainerState } from '../../proto/gen/nri.ts';
import type { Spec } from '../base/oci-spec.ts';
import { containerView } from '../nri/convert.ts';
import type { Adjust } from './adjust.ts';
import { adjustmentBuilder } from './adjustment-builder.ts';
import type { Container } from './plugin.ts';

/**
 * Applies an adjustment to an OCI runtime spec as the daemon would, with no daemon. `spec` is unchanged, and
 * fields that davit does not know are kept. The result always has `process.user` and `linux`.
 */
export async function adjustSpec(
  spec: object,
  edit: (event: { container: Container; adjust: Adjust }) => unknown,
): Promise<object> {
  const { applyAdjustment } = await import('../nri/apply.ts');
  const { process, linux } = spec as Partial<Spec>;
  const user = process?.user ?? { uid: 0, gid: 0 };
  const whole = { ...spec, process: { ...process, user }, linux: linux ?? {} } as Spec;
  const facts = { id: '', podSandboxId: '', name: '', state: ContainerState.CONTAINER_UNKNOWN };
  const { adjust, build } = adjustmentBuilder();
  await edit({ container: containerView(whole, facts), adjust });
  const adjustment = build();
  return adjustment ? applyAdjustment(whole, adjustment) : whole;
}
