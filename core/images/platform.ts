import { DavitError } from '../base/errors.ts';
import { CONFIG_TYPES, type Descriptor, INDEX_TYPES, MANIFEST_TYPES, type Platform } from './oci.ts';

/** Node's and the kernel's names, to Go's. */
const ARCHITECTURES = new Map([
  ['x64', 'amd64'],
  ['x86_64', 'amd64'],
  ['ia32', '386'],
  ['i386', '386'],
  ['aarch64', 'arm64'],
  ['ppc64', 'ppc64le'],
]);
const BASE_VARIANTS = new Map([
  ['amd64', 'v1'],
  ['arm64', 'v8'],
  ['arm', 'v7'],
  ['ppc64le', 'power8'],
  ['riscv64', 'rva20u64'],
]);
/** What else a processor runs, best first. */
const ALSO_RUNS = new Map([
  ['linux/amd64', ['linux/386']],
  ['linux/amd64/v2', ['linux/amd64', 'linux/386']],
  ['linux/amd64/v3', ['linux/amd64/v2', 'linux/amd64', 'linux/386']],
  ['linux/amd64/v4', ['linux/amd64/v3', 'linux/amd64/v2', 'linux/amd64', 'linux/386']],
  ['linux/arm64', ['linux/arm/v8', 'linux/arm', 'linux/arm/v6', 'linux/arm/v5']],
  ['linux/arm', ['linux/arm/v6', 'linux/arm/v5']],
  ['linux/arm/v6', ['linux/arm/v5']],
]);

export const HOST_PLATFORM: Platform = { os: 'linux', architecture: process.arch };

/** One spelling for each platform: the base variant is left out. */
function nameOf({ os, architecture, variant }: Platform): string {
  const canonical = ARCHITECTURES.get(architecture) ?? architecture;
  const name = `${os}/${canonical}`;
  return !variant || variant === BASE_VARIANTS.get(canonical) ? name : `${name}/${variant}`;
}

/** Takes `OS/ARCHITECTURE[/VARIANT]`, or an architecture alone. */
export function parsePlatform(text: string): Platform {
  const spelled = text.toLowerCase() === 'linux' ? process.arch : text.toLowerCase();
  const [, os = 'linux', architecture, variant] = /^(?:(\w+)\/)?(\w+)(?:\/([\w.]+))?$/.exec(spelled) ?? [];
  if (architecture) return { os, architecture, variant: variant?.replace(/^\d/, 'v$&') };
  const quoted = JSON.stringify(text.slice(0, 100));
  throw new DavitError(
    'InvalidArgument',
    `${quoted} is not a platform; write one such as linux/arm64 or linux/arm/v7`,
  );
}

/** The entry of an index that suits `platform` best. One that names no platform is the last choice. */
export function chooseManifest(entries: Descriptor[], platform: Platform = HOST_PLATFORM): Descriptor {
  const images = entries.filter(({ mediaType }) => [...MANIFEST_TYPES, ...INDEX_TYPES].includes(mediaType));
  // A signature or the like may name a platform too.
  const isArtifact = ({ artifactType }: Descriptor): number =>
    Number(!!artifactType && !CONFIG_TYPES.includes(artifactType));
  images.sort((a, b) => isArtifact(a) - isArtifact(b));
  const offered = images.map((entry) => (entry.platform ? nameOf(entry.platform) : ''));
  const wanted = nameOf(platform);
  for (const name of [wanted, ...(ALSO_RUNS.get(wanted) ?? []), '']) {
    const found = images[offered.indexOf(name)];
    if (found) return found;
  }
  const others = JSON.stringify([...new Set(offered)].join(', ').slice(0, 300));
  throw new DavitError('NotFound', `the image has no build for ${wanted}, only ${others}; use one that has`);
}
