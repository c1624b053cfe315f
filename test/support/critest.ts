// Runs cri-tools' critest against a daemon, with no way out to the internet.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Daemon, startDaemon } from './daemon.ts';
import { run } from './process.ts';
import type { Registry } from './registry.ts';
import { scratch, tool, writeFile } from './tools.ts';

const MIRRORED = ['registry.k8s.io', 'gcr.io', 'k8s.gcr.io'];
/** No stand-in can have the digest that one spec pins. AppArmor's and SELinux's specs depend on the host. */
const LEFT_OUT = 'public image with digest|\\] (AppArmor|SELinux) ';

/** The part of Ginkgo's JSON report that is read here. */
interface SpecReport {
  ContainerHierarchyTexts: string[] | null;
  LeafNodeType: string;
  LeafNodeText: string;
  State: string;
  RunTime: number;
  Failure?: { Message: string; Location: { FileName: string; LineNumber: number } };
}

export interface Outcome {
  /** The name of each spec that passed, and its time. */
  passed: string[];
  /** The name, place and reason of each spec that failed or skipped itself. */
  problems: string[];
}

let networks = 0;

/** A daemon with a bridge of its own, to which `registry` stands for all that critest pulls from. */
export function startCritestDaemon(registry: Registry): Promise<Daemon> {
  const name = `critest${++networks}`;
  const ipam = { type: 'host-local', subnet: `10.77.${networks}.0/24`, routes: [{ dst: '0.0.0.0/0' }] };
  const plugins = [
    { type: 'bridge', bridge: name, isGateway: true, ipam },
    { type: 'portmap', capabilities: { portMappings: true } },
  ];
  const mirror = `server = "http://${registry.host}"\n`;
  return startDaemon({
    config: `oci_runtime = "${tool('runc')}"\n`,
    files: {
      'etc/cni/net.d/10-critest.conflist': JSON.stringify({ cniVersion: '1.0.0', name, plugins }),
      ...Object.fromEntries(MIRRORED.map((host) => [`etc/davit/certs.d/${host}/hosts.toml`, mirror])),
    },
  });
}

function nameOf(spec: SpecReport): string {
  return [...(spec.ContainerHierarchyTexts ?? []), spec.LeafNodeText || spec.LeafNodeType].join(' ');
}

function problemsOf(spec: SpecReport): string[] {
  if (!spec.Failure) return [];
  const { Message, Location } = spec.Failure;
  const place = `${Location.FileName}:${Location.LineNumber}`;
  // Gomega follows an error's text with a dump of its fields.
  const reason = Message.replace(/^ {4}\{$[\s\S]*?^ {4}\}\n/gm, '').slice(0, 2000);
  return [`${spec.State}: ${nameOf(spec)}\n  ${place}\n${reason.replace(/^/gm, '    ')}`];
}

/** Runs the specs whose names match `focus`, a Go regular expression. */
export async function critest(daemon: Daemon, focus: string, flags: string[] = []): Promise<Outcome> {
  const folder = scratch();
  const report = join(folder, 'report.json');
  const args = [
    `-config=${writeFile(join(folder, 'crictl.yaml'), '')}`,
    `-runtime-endpoint=unix://${daemon.socket}`,
    `-image-endpoint=unix://${daemon.socket}`,
    `-nri-socket=${daemon.nriSocket}`,
    `-ginkgo.focus=${focus}`,
    `-ginkgo.skip=${LEFT_OUT}`,
    `-ginkgo.json-report=${report}`,
    '-ginkgo.seed=1',
    '-ginkgo.timeout=8m',
    '-ginkgo.no-color',
  ];
  const { code, stdout, stderr } = await run(tool('critest'), [...args, ...flags], { timeout: 540_000 });
  const output = `critest ended with ${code ?? 'a signal'}\n${stdout}${stderr}`;
  if (!existsSync(report)) throw new Error(output);
  if (process.env.DAVIT_TEST_LOG) console.log(output, daemon.log());
  const specs: SpecReport[] = JSON.parse(readFileSync(report, 'utf8'))[0].SpecReports;
  const problems = specs.flatMap(problemsOf);
  if (code !== 0 && problems.length === 0) throw new Error(output);
  const passed = specs.filter(({ LeafNodeType, State }) => LeafNodeType === 'It' && State === 'passed');
  return { passed: passed.map((spec) => `${nameOf(spec)} (${(spec.RunTime / 1e9).toFixed(1)} s)`), problems };
}
