import protobuf, { type Enum, type Field, type ReflectionObject, type Service, type Type } from 'protobufjs';

/** Names a message or enum as the file being written must spell it. */
export type Refer = (target: ReflectionObject) => string;

/** `CDI_devices` is `cdiDevices`, `RunPodSandbox` is `runPodSandbox` and `IDMap` is `idMap`. */
export function lowerCamel(name: string): string {
  return name
    .replace(/^[A-Z]+(?![a-z])|^[A-Z]/, (head) => head.toLowerCase())
    .replace(/_+(.)/g, (_match, letter: string) => letter.toUpperCase());
}

/** A nested type is exported as `Outer_Inner`. */
export function exportName(target: ReflectionObject): string {
  return target.parent instanceof protobuf.Type ? `${exportName(target.parent)}_${target.name}` : target.name;
}

function valueType(field: Field, refer: Refer): string {
  if (field.resolvedType) return refer(field.resolvedType);
  if (field.type.endsWith('64')) return 'bigint';
  return { string: 'string', bool: 'boolean', bytes: 'Uint8Array' }[field.type] ?? 'number';
}

function property(field: Field, refer: Refer): string {
  const name = lowerCamel(field.name);
  const type = valueType(field, refer);
  if (field.map) return `${name}: { [key: string]: ${type} }`;
  if (field.repeated) return `${name}: ${type}[]`;
  if (field.partOf || field.resolvedType instanceof protobuf.Type) return `${name}?: ${type} | undefined`;
  return `${name}: ${type}`;
}

function fieldSpec(field: Field, refer: Refer): string {
  const scalar = field.resolvedType ? 'int32' : field.type;
  const type = field.resolvedType instanceof protobuf.Type ? refer(field.resolvedType) : `'${scalar}'`;
  const parts = [field.id, `'${lowerCamel(field.name)}'`, type];
  if (field instanceof protobuf.MapField) parts.push("'map'", `'${field.keyType}'`);
  else if (field.repeated) parts.push(field.options?.packed === false ? "'unpacked'" : "'repeated'");
  else if (field.partOf) parts.push("'optional'", `'${field.partOf.name}'`);
  return `[${parts.join(', ')}]`;
}

function emitMessage(type: Type, refer: Refer): string {
  const name = exportName(type);
  const fields = [...type.fieldsArray].sort((a, b) => a.id - b.id);
  return [
    `export interface ${name} {`,
    ...fields.map((field) => `  ${property(field, refer)};`),
    '}',
    `export const ${name}: $Codec<${name}> = /* @__PURE__ */ $message('${type.fullName.slice(1)}', () => [`,
    ...fields.map((field) => `  ${fieldSpec(field, refer)},`),
    ']);',
  ].join('\n');
}

function emitEnum(type: Enum): string {
  const name = exportName(type);
  return [
    `export const ${name} = {`,
    ...Object.entries(type.values).map(([key, value]) => `  ${key}: ${value},`),
    '} as const;',
    `export type ${name} = (typeof ${name})[keyof typeof ${name}];`,
  ].join('\n');
}

function emitService(service: Service, refer: Refer): string {
  const methods = service.methodsArray.map(
    (method) =>
      `    ${lowerCamel(method.name)}: { name: '${method.name}', ` +
      `request: ${refer(method.resolvedRequestType as Type)}, ` +
      `response: ${refer(method.resolvedResponseType as Type)}, ` +
      `clientStream: ${method.requestStream === true}, serverStream: ${method.responseStream === true} },`,
  );
  return [
    `export const ${service.name.replace(/(Service)?$/, 'Service')} = {`,
    `  name: '${service.fullName.slice(1)}',`,
    '  methods: {',
    ...methods,
    '  },',
    '} as const;',
  ].join('\n');
}

/** The TypeScript for one file's declarations. Services come last, as they refer to messages at once. */
export function emit(declarations: ReflectionObject[], refer: Refer): string {
  return [
    ...declarations.filter((item) => item instanceof protobuf.Enum).map(emitEnum),
    ...declarations.filter((item) => item instanceof protobuf.Type).map((item) => emitMessage(item, refer)),
    ...declarations
      .filter((item) => item instanceof protobuf.Service)
      .map((item) => emitService(item, refer)),
  ].join('\n\n');
}
