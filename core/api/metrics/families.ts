// The metrics, read from the host and the lifecycle at each scrape, so what is gone leaves no series.
import { type HookStatistics, LATENCY_BOUNDS, type PluginStatus } from '../../host/status.ts';
import type { Lifecycle } from '../../lifecycle/lifecycle.ts';

export interface Observed {
  host: { list(): PluginStatus[] };
  lifecycle: Pick<Lifecycle, 'pods' | 'containers'>;
}

type Labels = Record<string, string | number>;

interface Sample {
  labels: Labels;
  value: number;
  metricName?: string;
}

/** prom-client's JSON form, the only one that takes a histogram already in buckets. */
export interface Family {
  name: string;
  type: 'counter' | 'gauge' | 'histogram';
  help: string;
  values: Sample[];
}

const DURATION = 'davit_plugin_call_duration_seconds';

function histogram({ labels, calls, microseconds, within }: HookStatistics & { labels: Labels }): Sample[] {
  const bucket = (le: number | string, value = 0): Sample => ({
    metricName: `${DURATION}_bucket`,
    labels: { ...labels, le },
    value,
  });
  return [
    ...LATENCY_BOUNDS.map((bound, at) => bucket(bound / 1e6, within[at])),
    bucket('+Inf', calls),
    { metricName: `${DURATION}_sum`, labels, value: microseconds / 1e6 },
    { metricName: `${DURATION}_count`, labels, value: calls },
  ];
}

function countByState(states: string[], items: { record: { state: string } }[]): Sample[] {
  return states.map((state) => ({
    labels: { state },
    value: items.filter(({ record }) => record.state === state).length,
  }));
}

export function families({ host, lifecycle }: Observed): Family[] {
  const plugins = host
    .list()
    .map((status) => ({ ...status, plugin: status.index ? `${status.index}-${status.name}` : status.name }));
  const hooks = plugins.flatMap(({ plugin, byHook }) =>
    [...byHook].map(([hook, statistics]) => ({ ...statistics, labels: { plugin, hook } })),
  );
  return [
    {
      name: 'davit_plugin_calls_total',
      type: 'counter',
      help: 'Calls into a plugin.',
      values: hooks.map(({ labels, calls }) => ({ labels, value: calls })),
    },
    {
      name: 'davit_plugin_failures_total',
      type: 'counter',
      help: 'Calls that a plugin failed, or did not answer in time.',
      values: hooks.map(({ labels, failures }) => ({ labels, value: failures })),
    },
    { name: DURATION, type: 'histogram', help: 'How long calls took.', values: hooks.flatMap(histogram) },
    {
      name: 'davit_plugin_restarts_total',
      type: 'counter',
      help: 'Times that a plugin was started, or connected, again.',
      values: plugins.map(({ plugin, restarts }) => ({ labels: { plugin }, value: restarts })),
    },
    {
      name: 'davit_plugin_state',
      type: 'gauge',
      help: 'One, for the state that a plugin is in.',
      values: plugins.map(({ plugin, kind, state }) => ({ labels: { plugin, kind, state }, value: 1 })),
    },
    {
      name: 'davit_pods',
      type: 'gauge',
      help: 'Pods, in all namespaces.',
      values: countByState(['ready', 'stopped'], lifecycle.pods.list()),
    },
    {
      name: 'davit_containers',
      type: 'gauge',
      help: 'Containers, in all namespaces.',
      values: countByState(['created', 'running', 'exited'], lifecycle.containers.list()),
    },
  ];
}
