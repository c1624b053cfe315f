import { printable } from '../../terminal/output.ts';

/** Lines that are safe for a terminal, and that davit and kubectl both read back as the same value. */
export async function yamlLines(value: unknown): Promise<string[]> {
  const { Document, visit } = await import('yaml');
  const document = new Document(value, { compat: 'yaml-1.1' });
  visit(document, {
    Scalar(_key, node) {
      // Only between double quotes does an escape stand for its character.
      const lines = typeof node.value === 'string' ? node.value.split('\n') : [];
      if (lines.some((line) => printable(line) !== line)) node.type = 'QUOTE_DOUBLE';
    },
  });
  return document.toString({ lineWidth: 0, indentSeq: false }).slice(0, -1).split('\n').map(printable);
}
