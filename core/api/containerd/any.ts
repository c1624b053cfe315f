import type { Any } from '../../../proto/gen/google/protobuf/any.ts';
import type { Codec, Init } from '../../../proto/runtime.ts';
import { decodeMessage } from '../../ttrpc/service.ts';

/** containerd's clients expect the bare name of the message, with no host before it. */
export function packAny<T>(codec: Codec<T>, value: Init<T>): Any {
  return { typeUrl: codec.typeName, value: codec.encode(value) };
}

/** Undefined when it holds another type. */
export function unpackAny<T>(codec: Codec<T>, any: Any | undefined): T | undefined {
  if (any?.typeUrl.slice(any.typeUrl.lastIndexOf('/') + 1) !== codec.typeName) return undefined;
  return decodeMessage(codec, any.value, 'InvalidArgument');
}
