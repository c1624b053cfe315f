import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseJsonDocument, parseToml } from '../../core/base/documents.ts';

test('the usual slips in JSON and TOML are named, on one line', async () => {
  const cases = {
    '{\n"a": 1,\n}': /f: .*line 3.*trailing commas$/,
    '// note\n{}': /f: .*not valid JSON; JSON has no comments/,
    '{\n"a": NaN\n}': /f: .*NaN.*not valid JSON$/,
    '\n': /f: is empty/,
  };
  for (const [text, why] of Object.entries(cases)) assert.throws(() => parseJsonDocument(text, 'f'), why);
  await assert.rejects(parseToml('a = 1\nb =\u00a02', 'f'), /f, line 2 \(which has a no-break space\)/);
});
