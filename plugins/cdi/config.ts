export interface Config {
  /** Later folders win. */
  spec_dirs: string[];
}

export function configSchema(defaultFolders: string[]): object {
  return {
    type: 'object',
    additionalProperties: false,
    properties: {
      spec_dirs: {
        type: 'array',
        minItems: 1,
        maxItems: 64,
        items: { type: 'string', pattern: '^/', description: 'an absolute path' },
        default: defaultFolders,
      },
    },
  };
}
