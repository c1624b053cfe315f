// What the package exports is kept for ever. Add a name here on purpose, and never take one out.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';

const ENTRIES = [
  {
    entry: 'davit/sdk',
    source: 'core/sdk/index.ts',
    values: `DavitError adjustSpec checkSchema connectCri connectGrpc defineCommand definePlugin defineStdinPlugin
      formatQuantity parseJsonDocument parseQuantity parseYaml parseYamlDocuments prefixed queryPlugin readTextFile
      requireFormat runPlugin runStdinPlugin scopedAnnotation serveGrpc stringifyJson withRootfs`,
    types: `Adjust Code Container ContainerEvent CreateContainerEvent CriClient KindDefinition KindObject Plugin
      PluginEvent Pod PodEvent Resources Runtime SnapshotInfo SnapshotMount SnapshotUsage Snapshotter StdinEvent
      StdinPlugin`,
  },
  {
    entry: 'davit/testing',
    source: 'core/sdk/testing/index.ts',
    values: 'createTestHost',
    types: 'ContainerOptions LoadOptions PodOptions Spec TestContainer TestHost TestPlugin TestPod',
  },
];

const words = (text) => text.split(/\s+/);

/** Types leave no trace in the build, so they are read from the entry's export lists. */
function namesIn(source) {
  const text = readFileSync(source, 'utf8');
  assert.doesNotMatch(text, /^export (?!(type )?\{)/m);
  return [...text.matchAll(/\{([^}]*)\}/g)].flatMap(([, list]) => list.match(/\w+(?=\s*(,|$))/g));
}

for (const { entry, source, values, types } of ENTRIES) {
  const names = words(`${values} ${types}`).sort();

  test(`${entry} exports exactly the promised names`, async () => {
    assert.deepEqual(Object.keys(await import(entry)).sort(), words(values));
    assert.deepEqual(namesIn(source).sort(), names);
  });

  test(`docs/sdk.md has every name of ${entry}`, () => {
    const page = readFileSync('docs/sdk.md', 'utf8');
    assert.deepEqual(
      names.filter((name) => !new RegExp(`\`${name}\\b`).test(page)),
      [],
    );
  });
}
