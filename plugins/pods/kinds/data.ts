// ConfigMap and Secret.
import { isDeepStrictEqual } from 'node:util';
import type { KindDefinition } from 'davit/sdk';
import type { Config } from '../config.ts';
import type { Controller } from '../run/controller.ts';
import { type ConfigMap, checkConfigMap, checkSecret, type Secret } from '../spec/index.ts';
import { asStored, keyOf, type StoredData, valuesOf } from '../store.ts';
import { describeData } from '../view/describe.ts';
import { age, timestamp } from '../view/time.ts';

export function dataKind(
  kind: StoredData['kind'],
  controller: () => Controller,
): KindDefinition<Config, StoredData> {
  return {
    columns: {
      ...(kind === 'Secret' && { TYPE: (object: StoredData) => (object as Secret).type }),
      DATA: (object) => Object.keys({ ...object.data, ...(object as ConfigMap).binaryData }).length,
      AGE: ({ metadata }) => age(metadata.creationTimestamp),
    },
    async apply({ object }) {
      const table = controller().store[kind];
      const key = keyOf(object.metadata);
      const before = table.get(key);
      const checked =
        kind === 'Secret'
          ? checkSecret(object, before as Secret)
          : checkConfigMap(object, before as ConfigMap);
      const creationTimestamp = before?.metadata.creationTimestamp ?? timestamp(Date.now());
      const after = asStored({ ...checked, metadata: { ...checked.metadata, creationTimestamp } });
      if (isDeepStrictEqual(before, after)) return 'unchanged';
      await table.put(key, after);
      controller().dataChanged(object.metadata.namespace);
      return before ? 'configured' : 'created';
    },
    list: () => valuesOf(controller().store[kind]),
    describe: ({ object }) => describeData(object),
    async delete({ object }) {
      await controller().store[kind].remove(keyOf(object.metadata));
      controller().dataChanged(object.metadata.namespace);
    },
  };
}
