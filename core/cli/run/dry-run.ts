import { type Explanation, RunResponse } from '../../../proto/gen/davit.ts';
import { printExplanation } from '../explanation.ts';
import type { Call } from './session.ts';

/** Makes DryRun look like a run that prints its explanation and succeeds, so progress and signals work alike. */
export function explaining(dryRun: Call, output: string | undefined): Call {
  return async function* (requests) {
    const parts: Explanation[] = [];
    for await (const response of dryRun(requests)) {
      if (response.explanation) parts.push(response.explanation);
      else yield response;
    }
    await printExplanation(parts, output);
    yield RunResponse.create({ exit: { code: 0 } });
  };
}
