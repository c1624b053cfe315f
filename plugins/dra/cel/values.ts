// The values that Kubernetes adds to CEL, and a device as an expression sees it.
import { DavitError, parseQuantity } from 'davit/sdk';
import { Semver } from './semver.ts';

type Integer = number | bigint | string;

interface Attribute {
  int?: Integer;
  bool?: boolean;
  string?: string;
  version?: string;
  ints?: Integer[];
  bools?: boolean[];
  strings?: string[];
  versions?: string[];
}

/** `attributes` and `capacity` are as in a ResourceSlice. They are read once, so must not be changed in place. */
export interface SelectableDevice {
  driver: string;
  attributes?: Record<string, Attribute>;
  capacity?: Record<string, { value: string | number }>;
  allowMultipleAllocations?: boolean;
}

export class Quantity {
  readonly billionths: bigint;

  constructor(billionths: bigint) {
    this.billionths = billionths;
  }
}

export class DeviceMap<Value> extends Map<string, Value> {}
const NO_NAMES = new DeviceMap<unknown>();

class Domains extends DeviceMap<DeviceMap<unknown>> {
  override get(domain: string): DeviceMap<unknown> {
    return super.get(domain) ?? NO_NAMES;
  }
}
const NO_DOMAINS = new Domains();

// The library knows a map by its constructor.
for (const { prototype } of [DeviceMap, Domains]) prototype.constructor = Map;

function attributeValue(attribute: Attribute): unknown {
  const { int, bool, string, version, ints, bools, strings, versions } = attribute;
  if (int != null) return BigInt(int);
  if (version != null) return Semver.parse(version);
  const value = bool ?? string ?? bools ?? strings ?? ints?.map(BigInt) ?? versions?.map(Semver.parse);
  if (value == null) throw new DavitError('InvalidArgument', 'it has no value');
  return value;
}

/** Makes a function that sorts qualified names into their domains, and remembers its answers. */
function byDomain<Raw>(noun: string, convert: (raw: Raw) => unknown) {
  const known = new WeakMap<object, { driver: string; domains: Domains }>();
  return (named: Record<string, Raw> | undefined, driver: string): Domains => {
    if (!named) return NO_DOMAINS;
    const earlier = known.get(named);
    if (earlier?.driver === driver) return earlier.domains;
    const domains = new Domains();
    for (const [name, raw] of Object.entries(named)) {
      const slash = name.indexOf('/');
      const domain = slash < 0 ? driver : name.slice(0, slash);
      if (!domains.has(domain)) domains.set(domain, new DeviceMap());
      try {
        domains.get(domain).set(name.slice(slash + 1), convert(raw));
      } catch (cause) {
        throw new DavitError('InvalidArgument', `${noun} ${name}: ${(cause as Error).message}`, { cause });
      }
    }
    known.set(named, { driver, domains });
    return domains;
  };
}

const attributesOf = byDomain('attribute', attributeValue);
const capacityOf = byDomain<{ value: string | number }>(
  'capacity',
  ({ value }) => new Quantity(parseQuantity(value)),
);

export class Device {
  readonly #source: SelectableDevice;

  constructor(source: SelectableDevice) {
    this.#source = source;
  }

  get driver(): string {
    return this.#source.driver;
  }

  get allowMultipleAllocations(): boolean {
    return this.#source.allowMultipleAllocations ?? false;
  }

  get attributes(): Domains {
    return attributesOf(this.#source.attributes, this.driver);
  }

  get capacity(): Domains {
    return capacityOf(this.#source.capacity, this.driver);
  }
}
