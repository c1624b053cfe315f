export interface Config {
  root_path?: string;
}

export const schema = {
  type: 'object',
  additionalProperties: false,
  properties: { root_path: { type: 'string', pattern: '^/', maxLength: 4000 } },
};
