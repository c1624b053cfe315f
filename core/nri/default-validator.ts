import * as nri from '../../proto/gen/nri.ts';
import { parseYaml } from '../base/documents.ts';
import { messageOf } from '../base/errors.ts';
import { scopedAnnotation } from './annotations.ts';

export const REQUIRED_PLUGINS_ANNOTATION = 'required-plugins.noderesource.dev';

/** Named as in containerd's configuration. */
export interface DefaultValidatorOptions {
  enable?: boolean;
  reject_oci_hook_adjustment?: boolean;
  reject_runtime_default_seccomp_adjustment?: boolean;
  reject_unconfined_seccomp_adjustment?: boolean;
  reject_custom_seccomp_adjustment?: boolean;
  reject_namespace_adjustment?: boolean;
  reject_sysctl_adjustment?: boolean;
  required_plugins?: string[];
  tolerate_missing_plugins_annotation?: string;
}

type Request = nri.ValidateContainerAdjustmentRequest;

/** By the type of the container's own profile. */
const SECCOMP_OPTIONS = [
  'reject_runtime_default_seccomp_adjustment',
  'reject_unconfined_seccomp_adjustment',
  'reject_custom_seccomp_adjustment',
] as const;

function restrictedChange(
  options: DefaultValidatorOptions,
  { container, adjust, owners }: Request,
): string | undefined {
  const { simple, compound } = owners?.owners[container?.id ?? ''] ?? nri.FieldOwners.create();
  const profile = container?.linux?.seccompProfile?.profileType ?? nri.SecurityProfile_ProfileType.UNCONFINED;
  const restrictions: [keyof DefaultValidatorOptions, nri.Field, string][] = [
    ['reject_oci_hook_adjustment', nri.Field.OciHooks, 'OCI hooks'],
    [SECCOMP_OPTIONS[profile], nri.Field.SeccompPolicy, 'the seccomp policy'],
    ['reject_namespace_adjustment', nri.Field.Namespace, 'namespaces'],
    ['reject_sysctl_adjustment', nri.Field.Sysctl, 'sysctls'],
  ];
  for (const [option, field, what] of restrictions) {
    const plugins = simple[field]?.split(',') ?? Object.values(compound[field]?.owners ?? {});
    const names = [...new Set(plugins.map((plugin) => plugin.replace(/^-/, '')))];
    if (options[option] && names.length > 0)
      return `${names.join(' and ')} changed ${what}, which ${option} forbids`;
  }
  // Removing a sysctl that no plugin set gives it no owner.
  if (options.reject_sysctl_adjustment && Object.keys(adjust?.linux?.sysctl ?? {}).length > 0) {
    return 'a plugin removed a sysctl, which reject_sysctl_adjustment forbids';
  }
  return undefined;
}

async function missingPlugins(
  options: DefaultValidatorOptions,
  request: Request,
): Promise<string | undefined> {
  const lookUp = (key: string): string | undefined =>
    scopedAnnotation(request.pod?.annotations ?? {}, key, request.container?.name);

  const tolerateKey = options.tolerate_missing_plugins_annotation;
  const tolerate = (tolerateKey ? lookUp(tolerateKey) : undefined) ?? 'false';
  if (/^(1|t|T|true|True|TRUE)$/.test(tolerate)) return undefined;
  if (!/^(0|f|F|false|False|FALSE)$/.test(tolerate)) {
    return `annotation ${tolerateKey} must be true or false, not ${JSON.stringify(tolerate)}`;
  }

  const source = `annotation ${REQUIRED_PLUGINS_ANNOTATION}`;
  const text = lookUp(REQUIRED_PLUGINS_ANNOTATION);
  let annotated: unknown;
  try {
    annotated = (text ? await parseYaml(text, source) : undefined) ?? [];
  } catch (error) {
    return messageOf(error);
  }
  if (!Array.isArray(annotated) || annotated.some((name) => typeof name === 'object')) {
    return `${source} must be a YAML list of plugin names`;
  }

  const present = new Set(request.plugins.flatMap(({ name, index }) => [name, `${index}-${name}`]));
  const required = new Set([...(options.required_plugins ?? []), ...annotated.map(String)]);
  const missing = [...required].filter((name) => !present.has(name));
  return missing.length > 0 ? `required plugins are not present: ${missing.join(', ')}` : undefined;
}

/** Answers as a validating plugin would. Accepts everything unless `enable` is set. */
export async function defaultValidator(
  options: DefaultValidatorOptions,
  request: Request,
): Promise<nri.ValidateContainerAdjustmentResponse> {
  const reason = options.enable
    ? (restrictedChange(options, request) ?? (await missingPlugins(options, request)))
    : undefined;
  return { reject: reason !== undefined, reason: reason ?? '' };
}
