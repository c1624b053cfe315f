// Each side is one process that stays up, as a scheduler does, and drops the same warm-up rounds. Compiled
// selectors last from round to round on both. Each round parses its objects anew, outside the timing, so
// that nothing which davit remembers about a device does.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { allocate } from '../../../plugins/dra/allocator/index.ts';
import { tool } from '../../support/tools.ts';
import { alternate, type Bench } from '../bench.ts';

const DEVICES = 256;
const PER_SLICE = 128;
const DRIVER = 'gpu.example.com';
const ATTRIBUTES = `device.attributes["${DRIVER}"]`;

const SELECTORS = {
  'one selector': () =>
    `${ATTRIBUTES}.model == "a1" && device.capacity["${DRIVER}"].memory.compareTo(quantity("40Gi")) >= 0`,
  // The worst case: each claim wants the last free device, and no verdict can be used twice.
  'a selector each': (claim: number) => `${ATTRIBUTES}.index == ${DEVICES - 1 - claim}`,
};

function problem(selectorOf: (claim: number) => string): string {
  const selectors = (expression: string) => [{ cel: { expression } }];
  const devices = Array.from({ length: DEVICES }, (_, index) => ({
    name: `gpu-${index}`,
    attributes: { index: { int: index }, model: { string: 'a1' } },
    capacity: { memory: { value: '80Gi' } },
  }));
  const pool = { name: 'node', generation: 1, resourceSliceCount: DEVICES / PER_SLICE };
  const slices = Array.from({ length: pool.resourceSliceCount }, (_, at) => ({
    metadata: { name: `slice-${at}` },
    spec: {
      driver: DRIVER,
      nodeName: 'node',
      pool,
      devices: devices.slice(at * PER_SLICE).slice(0, PER_SLICE),
    },
  }));
  const claims = devices.map((_, at) => {
    const exactly = { deviceClassName: 'gpu', allocationMode: 'ExactCount', count: 1 };
    const requests = [{ name: 'gpu', exactly: { ...exactly, selectors: selectors(selectorOf(at)) } }];
    return { metadata: { name: `claim-${at}` }, spec: { devices: { requests } } };
  });
  const classes = [
    { metadata: { name: 'gpu' }, spec: { selectors: selectors(`device.driver == "${DRIVER}"`) } },
  ];
  return JSON.stringify({ node: { name: 'node', labels: {} }, classes, slices, claims });
}

async function byDavit(text: string): Promise<number> {
  const { claims, ...supply } = JSON.parse(text);
  const allocated = [];
  const start = performance.now();
  for (const claim of claims) {
    const outcome = allocate({ ...supply, allocated, claims: [claim] });
    assert.ok('results' in outcome);
    allocated.push({ ...claim, status: { allocation: outcome.results[0] } });
  }
  return performance.now() - start;
}

function startUpstream(): (text: string) => Promise<number> {
  const oracle = spawn(tool('dra-oracle'), ['bench'], { stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface(oracle.stdout)[Symbol.asyncIterator]();
  return async (text) => {
    oracle.stdin.write(`${text}\n`);
    return JSON.parse((await lines.next()).value).milliseconds;
  };
}

export default async function (bench: Bench) {
  const sides = bench.names.map((name) => ({ name, run: name === 'davit' ? byDavit : startUpstream() }));
  for (const [kind, selectorOf] of Object.entries(SELECTORS)) {
    const text = problem(selectorOf);
    const counts = { rounds: bench.size(15, 5), warmUp: 3 };
    const { davit, containerd: samples } = await alternate(sides, counts, ({ run }) => run(text));
    const beside = samples && { name: 'Kubernetes', samples };
    bench.report({ work: `Allocating 256 devices one claim at a time, ${kind}`, davit, beside, target: 1 });
  }
}
