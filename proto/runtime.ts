import { type FieldSpec, MessageCodec } from './message-codec.ts';

export { seal } from './message-codec.ts';

/** What may be given for a message: any field, at any depth, can be left out. */
export type Init<T> = T extends Uint8Array | string | number | bigint | boolean | undefined
  ? T
  : T extends readonly (infer Item)[]
    ? readonly Init<Item>[]
    : string extends keyof T
      ? { readonly [Key in keyof T]: Init<T[Key]> }
      : { readonly [Key in keyof T]?: Init<T[Key]> | undefined };

export interface Codec<T> {
  /** The message's full protobuf name, such as `runtime.v1.Container`. */
  readonly typeName: string;
  encode(value: Init<T>): Uint8Array;
  /** Skips unknown fields and throws on malformed input. Fields of type bytes share memory with `bytes`. */
  decode(bytes: Uint8Array): T;
  /** A deep copy, bytes and sealed messages aside, with defaults filled in. Unset message and optional fields have no key. */
  create(value?: Init<T>): T;
}

// biome-ignore lint/suspicious/noExplicitAny: a codec both takes and gives its type, so unknown would match none
export interface Method<Request = any, Response = any> {
  readonly name: string;
  readonly request: Codec<Request>;
  readonly response: Codec<Response>;
  readonly clientStream: boolean;
  readonly serverStream: boolean;
}

export interface Service {
  readonly name: string;
  readonly methods: Readonly<Record<string, Method>>;
}

/** For generated code. `fields` runs on first use, so messages may refer to each other and cost nothing unused. */
export function message<T>(typeName: string, fields: () => FieldSpec[]): Codec<T> {
  return new MessageCodec(typeName, fields) as unknown as Codec<T>;
}
