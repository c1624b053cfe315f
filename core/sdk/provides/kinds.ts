// Serves a plugin's `kinds`: names, namespaces, order and "not found" are settled here, once for all plugins.
import { type Cell, ObjectsService } from '../../../proto/gen/plugin.ts';
import { DavitError } from '../../base/errors.ts';
import { parseJson, stringifyJson } from '../../base/json.ts';
import { KeyedLock } from '../../base/locks.ts';
import { resolvePaths } from '../../base/paths.ts';
import { keepStartedMarker } from '../../base/plugin-data.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import type { Plugin, PluginEvent } from '../plugin.ts';
import type { KindDefinition, KindObject } from './definition.ts';
import { KeepStarted } from './keep-started.ts';
import type { EventOf } from './services.ts';

const LABEL = '[a-z0-9]([-a-z0-9]*[a-z0-9])?';
const RULES = {
  name: { pattern: new RegExp(`^${LABEL}(\\.${LABEL})*$`), length: 253, marks: 'dashes and dots' },
  namespace: { pattern: new RegExp(`^${LABEL}$`), length: 63, marks: 'dashes' },
};

function checked(field: keyof typeof RULES, value: unknown): string {
  const { pattern, length, marks } = RULES[field];
  if (typeof value === 'string' && value.length <= length && pattern.test(value)) return value;
  throw new DavitError(
    'InvalidArgument',
    `metadata.${field} must be up to ${length} lower-case letters and digits, with ${marks} between them`,
  );
}

function cellsOf<Config>(
  { columns = {}, wideColumns = {} }: KindDefinition<Config>,
  object: KindObject,
): Cell[] {
  return [columns, wideColumns].flatMap((set) =>
    Object.entries(set).map(([heading, cell]) => ({
      heading,
      text: String(cell(object)),
      wide: set !== columns,
    })),
  );
}

export function kindService<Config>(plugin: Plugin<Config>, eventOf: EventOf<Config>): Implementation {
  const kinds = new Map(Object.entries(plugin.kinds ?? {}));
  const objectLocks = new KeyedLock();
  const keeper = new KeepStarted(
    keepStartedMarker(resolvePaths(), process.env.NRI_PLUGIN_NAME || plugin.name),
  );

  function definitionOf(kind: string): KindDefinition<Config> {
    const definition = kinds.get(kind);
    if (definition) return definition;
    throw new DavitError('Unimplemented', `its manifest names the kind ${kind}, but its code does not`);
  }

  type Selector = { kind: string; namespace: string; name: string };
  const scopeOf = ({ kind, namespace }: Omit<Selector, 'name'>): string =>
    definitionOf(kind).namespaced === false ? '' : namespace;

  async function select(selector: Selector, event: PluginEvent<Config>): Promise<KindObject[]> {
    const { kind, name } = selector;
    const namespace = scopeOf(selector);
    const found = [...(await definitionOf(kind).list(event))].filter(
      ({ metadata }) => (!name || metadata.name === name) && (!namespace || metadata.namespace === namespace),
    );
    if (name && found.length === 0) {
      const where = namespace && ` in namespace ${namespace}`;
      throw new DavitError('NotFound', `${kind.toLowerCase()} ${JSON.stringify(name)} not found${where}`);
    }
    const key = ({ metadata }: KindObject): string => `${metadata.namespace} ${metadata.name}`;
    return found.sort((a, b) => (key(a) < key(b) ? -1 : 1));
  }

  function change<T>(selector: Selector, event: PluginEvent<Config>, work: () => Promise<T>): Promise<T> {
    const { kind, name } = selector;
    const locked = (): Promise<T> => objectLocks.run(`${kind}/${scopeOf(selector)}/${name}`, work);
    if (!definitionOf(kind).keepStarted) return locked();
    return keeper.around(locked, async () => {
      for (const other of kinds.values()) {
        if (other.keepStarted && [...(await other.list(event))].length > 0) return true;
      }
      return false;
    });
  }

  return implement(ObjectsService, {
    async apply({ kind, namespace, json }, context) {
      const event = eventOf(context);
      const definition = definitionOf(kind);
      const object = { ...(parseJson(json) as KindObject), kind };
      const name = checked('name', object.metadata?.name);
      if (definition.namespaced === false) delete object.metadata.namespace;
      else object.metadata.namespace = checked('namespace', namespace);
      return {
        outcome: await change({ kind, namespace, name }, event, async () =>
          definition.apply({ ...event, object }),
        ),
      };
    },
    async *get(request, context) {
      const event = eventOf(context);
      const definition = definitionOf(request.kind);
      for (const object of await select(request, event)) {
        yield {
          name: object.metadata.name,
          namespace: object.metadata.namespace ?? '',
          json: stringifyJson(object),
          cells: cellsOf(definition, object),
          description: (request.describe && (await definition.describe?.({ ...event, object }))) || '',
        };
      }
    },
    async delete(request, context) {
      const event = eventOf(context);
      // To `select`, an empty one means all.
      if (!request.name || !request.namespace)
        throw new DavitError('InvalidArgument', 'give a name and a namespace');
      await change(request, event, async () => {
        for (const object of await select(request, event))
          await definitionOf(request.kind).delete({ ...event, object });
      });
      return {};
    },
  });
}
