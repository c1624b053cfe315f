import type { Ajv, ErrorObject } from 'ajv';
import { DavitError } from './errors.ts';

let validator: Promise<Ajv> | undefined;

async function loadValidator(): Promise<Ajv> {
  const { Ajv } = await import('ajv');
  return new Ajv({ useDefaults: true, allowUnionTypes: true, verbose: true, validateSchema: false });
}

function describe({ instancePath, keyword, params, message, parentSchema }: ErrorObject): string {
  const field = (...more: string[]): string =>
    [...instancePath.split('/').slice(1), ...more]
      .map((part) => (/^\d+$/.test(part) ? `[${part}]` : `.${part.replaceAll('~1', '/')}`))
      .join('')
      .replace(/^\./, '') || 'the value';
  switch (keyword) {
    case 'additionalProperties': {
      const known = Object.keys(parentSchema?.properties ?? {}).join(', ');
      return `${field(params.additionalProperty)} is not a known field (known: ${known})`;
    }
    case 'required':
      return `${field(params.missingProperty)} is required`;
    case 'enum':
      return `${field()} must be one of ${params.allowedValues.join(', ')}`;
    case 'pattern':
      // A description reads better than the expression.
      return `${field()} ${parentSchema?.description ? `must be ${parentSchema.description}` : message}`;
    default:
      return `${field()} ${message}`;
  }
}

/**
 * Checks `value` against a JSON Schema and fills in the schema's defaults.
 * Pass the same schema object each time: its compiled form is cached.
 */
export async function checkSchema<T>(schema: object, value: unknown, source: string): Promise<T> {
  validator ??= loadValidator();
  const check = (await validator).compile(schema);
  const [error] = check(value) ? [] : (check.errors ?? []);
  if (error) throw new DavitError('InvalidArgument', `${source}: ${describe(error)}`);
  return value as T;
}
