// One pod at a time, up and down.
import { type Bench, pick } from '../bench.ts';
import { cycles } from '../cycles.ts';
import { podFloor } from '../floor.ts';

const STEPS = {
  up: { run: 'RunPodSandbox', create: 'CreateContainer', start: 'StartContainer' },
  down: { stop: 'StopPodSandbox', remove: 'RemovePodSandbox' },
} as const;

export default async function (bench: Bench) {
  const sides = await bench.startSides();
  for (const hostNetwork of [false, true]) {
    const network = hostNetwork ? 'host network' : 'bridge';
    const samples = await cycles(bench, sides, { hostNetwork });
    const floor = await podFloor(bench, { hostNetwork });
    for (const [phase, work, target] of [
      ['up', 'Pod and container up', 0.5],
      ['down', 'Stop and remove that pod', 0.6],
    ] as const) {
      bench.report({ work: `${work}, ${network}`, ...pick(samples, phase), floor: floor[phase], target });
      if (hostNetwork) continue;
      for (const [step, call] of Object.entries(STEPS[phase])) {
        bench.report({ work: `… ${call}`, ...pick(samples, step as 'run') });
      }
    }
  }
}
