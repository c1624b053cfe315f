import type { Hooks } from './contract.ts';
import { hookInProgress } from './status.ts';

/** `runPod` is NRI's RunPodSandbox. */
function nriName(method: string): string {
  return method.replace(/^./, (first) => first.toUpperCase()).replace(/Pod$/, 'PodSandbox');
}

/** The same hooks, with each plugin call counted under the hook that led to it. */
export function withHookNames(hooks: Hooks): Hooks {
  return new Proxy(hooks, {
    get(target, key) {
      const member: unknown = Reflect.get(target, key);
      if (typeof member !== 'function') return member;
      return (...args: unknown[]): unknown =>
        hookInProgress.run(nriName(String(key)), () => member.apply(target, args));
    },
  });
}
