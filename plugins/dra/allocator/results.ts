import { randomUUID } from 'node:crypto';
import { DavitError, formatQuantity } from 'davit/sdk';
import type {
  AllocationResult,
  DeviceAllocationConfiguration,
  DeviceRequestAllocationResult,
  NodeSelector,
  NodeSelectorRequirement,
  NodeSelectorTerm,
  ResourceClaim,
} from '../api.ts';
import type { DevicePick } from './ledger.ts';
import type { Option } from './requests.ts';

function resultOf({ option, offer }: DevicePick): DeviceRequestAllocationResult {
  const result: DeviceRequestAllocationResult = { request: option.name, ...offer.id };
  const { bindingConditions, bindingFailureConditions } = offer.device;
  const { skipNodeOperations } = offer.slice.spec;
  if (option.admin) result.adminAccess = true;
  if (option.spec.tolerations?.length) result.tolerations = option.spec.tolerations;
  if (bindingConditions?.length) result.bindingConditions = bindingConditions;
  if (bindingFailureConditions?.length) result.bindingFailureConditions = bindingFailureConditions;
  if (skipNodeOperations?.length) result.skipNodeOperations = skipNodeOperations;
  if (!offer.shareable) return result;
  result.shareID = randomUUID();
  const consumed = (option.portions(offer) ?? []).map(({ name, amount, like }) => [
    name,
    formatQuantity(amount, `${like}`.endsWith('i') ? 'binary' : 'decimal'),
  ]);
  if (consumed.length > 0) result.consumedCapacity = Object.fromEntries(consumed);
  return result;
}

/** Classes' first, so that the claim's own overrides it. What applies to every request names none. */
function configOf(claim: ResourceClaim, chosen: Option[]): DeviceAllocationConfiguration[] {
  const fromClasses = [...new Set(chosen.map((option) => option.deviceClass))].flatMap((deviceClass) => {
    const requests = chosen
      .filter((option) => option.deviceClass === deviceClass)
      .map((option) => option.name);
    return (deviceClass.spec.config ?? []).map((config) => ({
      ...config,
      source: 'FromClass' as const,
      requests,
    }));
  });
  const fromClaim = (claim.spec.devices?.config ?? [])
    .filter(({ requests }) => !requests?.length || chosen.some((option) => option.isAmong(requests)))
    .map((config) => ({ ...config, source: 'FromClaim' as const }));
  return [...fromClasses, ...fromClaim].map(({ requests, ...config }) =>
    chosen.every((option) => option.isAmong(requests)) ? config : { ...config, requests },
  );
}

const identity = ({ key, operator, values }: NodeSelectorRequirement) =>
  JSON.stringify([key, operator, [...new Set(values)].sort()]);

/** The nodes that reach every picked device. Nothing if all do. */
function nodeSelectorOf(picks: DevicePick[], node: string): NodeSelector | undefined {
  const merged: NodeSelectorTerm = {};
  for (const { offer } of picks) {
    const { nodeName, nodeSelector } = offer.slice.spec.perDeviceNodeSelection
      ? offer.device
      : offer.slice.spec;
    if (nodeName || offer.device.bindsToNode) {
      return {
        nodeSelectorTerms: [{ matchFields: [{ key: 'metadata.name', operator: 'In', values: [node] }] }],
      };
    }
    const [term, ...others] = nodeSelector?.nodeSelectorTerms ?? [];
    if (others.length > 0) {
      throw new DavitError(
        'InvalidArgument',
        `slice ${offer.slice.metadata.name}: a nodeSelector must have one term`,
      );
    }
    for (const field of ['matchExpressions', 'matchFields'] as const) {
      for (const requirement of term?.[field] ?? []) {
        const known = merged[field] ?? [];
        if (!known.some((it) => identity(it) === identity(requirement)))
          merged[field] = [...known, requirement];
      }
    }
  }
  return Object.keys(merged).length > 0 ? { nodeSelectorTerms: [merged] } : undefined;
}

export function allocationOf(claim: ResourceClaim, picks: DevicePick[], node: string): AllocationResult {
  const config = configOf(claim, [...new Set(picks.map((pick) => pick.option))]);
  const nodeSelector = nodeSelectorOf(picks, node);
  return {
    devices: { results: picks.map(resultOf), ...(config.length > 0 && { config }) },
    ...(nodeSelector && { nodeSelector }),
  };
}
