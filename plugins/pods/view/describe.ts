import type { PodRecord } from '../record.ts';
import { containersOf, type DataObject } from '../spec/index.ts';
import { type ContainerState, showPod, statusesOf } from './status.ts';
import { age } from './time.ts';

type Rows = [label: string, value: string | number | boolean | undefined][];

/** Keeps a user's text on its own line. */
const oneLine = (text: unknown): string => String(text).replace(/[\r\n]+/g, ' ');

function fields(rows: Rows, indent = ''): string[] {
  const given = rows.filter(([, value]) => value !== undefined && value !== '');
  const width = Math.max(0, ...given.map(([label]) => label.length)) + 3;
  return given.map(([label, value]) => indent + `${label}:`.padEnd(width) + oneLine(value));
}

const section = (title: string, lines: string[]): string[] =>
  lines.length > 0 ? [`${title}:`, ...lines] : [];

const pairs = (map: object = {}): string =>
  Object.entries(map)
    .map(([key, value]) => `${key}=${value}`)
    .join(', ');

function stateText({ waiting, running, terminated }: ContainerState = {}): string | undefined {
  if (running) return `Running since ${running.startedAt}`;
  const { reason, message } = waiting ?? terminated ?? {};
  const cause = message ? `${reason}: ${message}` : reason;
  if (waiting) return `Waiting (${cause})`;
  return (
    terminated && `Terminated with exit code ${terminated.exitCode} at ${terminated.finishedAt} (${cause})`
  );
}

export function describePod(record: PodRecord): string {
  const pod = showPod(record);
  const { metadata, spec, status } = pod;
  const statuses = statusesOf(pod);
  const containers = containersOf(record.pod).map(({ name, image, resources }) => {
    const shown = statuses.find((each) => each.name === name);
    const rows: Rows = [
      ['Image', image],
      ['Container ID', shown?.containerID],
      ['State', stateText(shown?.state)],
      ['Last State', stateText(shown?.lastState)],
      ['Ready', shown?.ready],
      ['Restart Count', shown?.restartCount],
      ['Requests', pairs(resources?.requests)],
      ['Limits', pairs(resources?.limits)],
    ];
    return [`  ${name}:`, ...fields(rows, '    ')];
  });
  const cause =
    record.outcome ?? record.blocked ?? statuses.find(({ state }) => state.waiting?.message)?.state.waiting;
  const events = record.events.map(({ type, reason, at, count, message }) => {
    const when = count > 1 ? `${age(at)} (x${count})` : age(at);
    return `  ${type.padEnd(8)} ${reason.padEnd(22)} ${when.padEnd(10)} ${oneLine(message)}`;
  });
  const initCount = containers.length - spec.containers.length;
  return [
    ...fields([
      ['Name', metadata.name],
      ['Namespace', metadata.namespace],
      ['Start Time', status.startTime],
      ['Labels', pairs(metadata.labels)],
      ['Annotations', pairs(metadata.annotations)],
      ['Status', metadata.deletionTimestamp ? 'Terminating' : status.phase],
      ['Reason', cause?.reason],
      ['Message', cause?.message],
      ['IP', status.podIP],
      ['QoS Class', status.qosClass],
    ]),
    ...section('Init Containers', containers.slice(0, initCount).flat()),
    ...section('Containers', containers.slice(initCount).flat()),
    ...section(
      'Conditions',
      fields(
        status.conditions.map((each) => [each.type, each.status]),
        '  ',
      ),
    ),
    ...section('Events', events),
    '',
  ].join('\n');
}

/** A Secret's values, and binary ones, show only as sizes. */
export function describeData(object: DataObject): string {
  const { kind, metadata, data = {} } = object;
  const sizes = Object.entries(object.kind === 'Secret' ? data : (object.binaryData ?? {})).map(
    ([key, value]) => `  ${key}: ${Buffer.byteLength(value, 'base64')} bytes`,
  );
  const texts = Object.entries(kind === 'Secret' ? {} : data).flatMap(([key, value]) => [
    `  ${key}:`,
    ...value
      .trimEnd()
      .split('\n')
      .map((line) => `    ${line}`),
  ]);
  const head = fields([
    ['Name', metadata.name],
    ['Namespace', metadata.namespace],
    ['Type', object.kind === 'Secret' ? object.type : undefined],
  ]);
  return [...head, ...section('Data', [...texts, ...sizes]), ''].join('\n');
}
