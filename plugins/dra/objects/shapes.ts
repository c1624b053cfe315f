// The pieces that the kinds' JSON Schemas are made of.
const LABEL_TEXT = '[a-z0-9]([-a-z0-9]*[a-z0-9])?';
const SUBDOMAIN_TEXT = `${LABEL_TEXT}(\\.${LABEL_TEXT})*`;
const DOMAIN = `(?=[^/]{1,63}/)${SUBDOMAIN_TEXT}/`;
const IDENTIFIER = '[A-Za-z_]\\w{0,31}';
const WORD = '[A-Za-z0-9]([-\\w.]{0,61}[A-Za-z0-9])?';

export const LABEL = new RegExp(`^${LABEL_TEXT}$`);
export const SUBDOMAIN = new RegExp(`^${SUBDOMAIN_TEXT}$`);
export const QUALIFIED_NAME = new RegExp(`^(${DOMAIN})?${IDENTIFIER}$`);

export const matching = (pattern: string, description: string, maxLength = 253): object => ({
  type: 'string',
  maxLength,
  pattern: `^(${pattern})$`,
  description,
});
export const record = (properties: object, ...required: string[]): object => ({
  type: 'object',
  additionalProperties: false,
  properties,
  required,
});
export const list = (items: object, maxItems: number, more = {}): object => ({
  type: 'array',
  items,
  maxItems,
  ...more,
});
export const map = (values: object, more = {}): object => ({
  type: 'object',
  additionalProperties: values,
  ...more,
});
export const text = (maxLength: number): object => ({ type: 'string', maxLength });
export const integer = (minimum: number): object => ({ type: 'integer', minimum });

export const flag = { type: 'boolean' };
export const anyObject = { type: 'object' };
export const quantity = { type: ['string', 'number'] };
export const label = matching(LABEL_TEXT, 'lower-case letters and digits, with dashes between them', 63);
export const subdomain = matching(SUBDOMAIN_TEXT, 'a lower-case DNS name');
export const driverName = matching(SUBDOMAIN_TEXT, 'a lower-case DNS name', 63);
export const poolName = matching(`${SUBDOMAIN_TEXT}(/${SUBDOMAIN_TEXT})*`, 'DNS names with slashes between');
export const requestName = matching(`${LABEL_TEXT}(/${LABEL_TEXT})?`, 'REQUEST or REQUEST/SUBREQUEST');
export const fullName = matching(
  DOMAIN + IDENTIFIER,
  'DOMAIN/NAME, where NAME is a C identifier of up to 32',
);
export const LABEL_KEY = new RegExp(`^(${SUBDOMAIN_TEXT}/)?${WORD}$`);
export const labelKey = matching(`(${SUBDOMAIN_TEXT}/)?${WORD}`, 'a name such as example.com/key', 317);
export const labelValue = matching(`(${WORD})?`, 'letters and digits, with -, _ and . between them', 63);
export const time = matching(
  '\\d{4}-\\d\\d-\\d\\dT\\d\\d:\\d\\d:\\d\\d(\\.\\d+)?(Z|[+-]\\d\\d:\\d\\d)',
  'a time such as 2026-01-31T12:00:00Z',
);
