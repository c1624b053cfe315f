import { posix } from 'node:path';
import { dataKey, dnsLabel, objectName } from './metadata.ts';
import {
  defaulted,
  exactlyOne,
  flag,
  integer,
  list,
  object,
  oneOf,
  optional,
  quantity,
  quote,
  refuse,
  textThat,
} from './readers.ts';
import { innerPath } from './security-fields.ts';

const SOURCES = ['emptyDir', 'hostPath', 'configMap', 'secret'];
const mode = integer(0, 0o777);

const item = object({ key: dataKey, path: innerPath, mode: optional(mode) }, (read, path) => {
  read.path = posix.normalize(read.path);
  if (/^\.$|^\.\.|\/$/.test(read.path)) refuse(`${path}.path`, 'must name a file, and not start with ".."');
});
const projection = {
  items: optional(list(item)),
  defaultMode: defaulted(mode, 0o644),
  optional: optional(flag),
};

const emptyDir = object(
  { medium: optional(oneOf('', 'Memory')), sizeLimit: optional(quantity) },
  ({ medium, sizeLimit }, path) => {
    if (sizeLimit && !medium) refuse(`${path}.sizeLimit`, 'is supported only with medium: Memory');
  },
);

const hostPath = object({
  path: textThat(
    (path) => path.startsWith('/') && !path.split('/').includes('..'),
    'an absolute path without ".."',
  ),
  type: optional(
    oneOf(
      '',
      'DirectoryOrCreate',
      'Directory',
      'FileOrCreate',
      'File',
      'Socket',
      'CharDevice',
      'BlockDevice',
    ),
  ),
});

export const volume = object(
  {
    name: dnsLabel,
    emptyDir: optional(emptyDir),
    hostPath: optional(hostPath),
    configMap: optional(object({ name: objectName, ...projection })),
    secret: optional(object({ secretName: objectName, ...projection })),
  },
  (read, path) => {
    if (!SOURCES.some((source) => source in read)) read.emptyDir = {};
    exactlyOne(read, path, SOURCES);
    const files = new Set((read.configMap ?? read.secret)?.items?.map((file) => file.path));
    for (const file of files)
      for (let folder = posix.dirname(file); folder !== '.'; folder = posix.dirname(folder))
        if (files.has(folder)) refuse(path, `has ${quote(folder)} as both a file and a folder`);
  },
);
export type Volume = ReturnType<typeof volume>;

export const volumeMount = object(
  {
    name: dnsLabel,
    mountPath: textThat((path) => posix.resolve('/', path) !== '/', 'a path other than /'),
    readOnly: optional(flag),
    recursiveReadOnly: optional(oneOf('Disabled', 'Enabled')),
    subPath: optional(innerPath),
    subPathExpr: optional(innerPath),
    mountPropagation: optional(oneOf('None', 'HostToContainer', 'Bidirectional')),
  },
  ({ subPath, subPathExpr, readOnly, recursiveReadOnly, mountPropagation = 'None' }, path) => {
    if (subPath && subPathExpr) refuse(path, 'takes subPath or subPathExpr, not both');
    if ((subPath || subPathExpr) && mountPropagation === 'Bidirectional')
      refuse(`${path}.mountPropagation`, 'Bidirectional is not supported with a subPath');
    if (recursiveReadOnly === 'Enabled' && !(readOnly && mountPropagation === 'None'))
      refuse(`${path}.recursiveReadOnly`, 'needs readOnly, and no mountPropagation');
  },
);
