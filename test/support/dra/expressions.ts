// CEL expressions, each with its meaning in plain code, so that checking an allocation needs no CEL.
export const COMMON = 'common.test';

const UNITS = { '': 1000, m: 1, k: 1e6, M: 1e9, Ki: 1024e3, Mi: 2 ** 20 * 1000, Gi: 2 ** 30 * 1000 };

export function thousandths(quantity): number {
  const [, digits, unit] = /^([\d.]+)(\w*)$/.exec(quantity);
  return Math.round(Number(digits) * UNITS[unit]);
}

/** An attribute as the slice has it. A name without a domain belongs to the driver's. */
export function attributeOf({ driver, attributes = {} }, name) {
  const [domain, short] = name.split('/');
  return attributes[name] ?? (domain === driver ? attributes[short] : undefined);
}

const shared = (device, name) => Object.values(attributeOf(device, `${COMMON}/${name}`) ?? {})[0];
const own = (device, name) => Object.values(attributeOf(device, `${device.driver}/${name}`) ?? {})[0];
const memory = (device) => thousandths(device.capacity?.memory?.value ?? '0');
const GI = thousandths('1Gi');
const SHARED = `device.attributes["${COMMON}"]`;
const OWN = 'device.attributes[device.driver]';
const HAS_MEMORY = '"memory" in device.capacity[device.driver] && device.capacity[device.driver].memory';

/** Oldest first. */
export const VERSIONS = ['1.2.0', '1.10.0', '2.0.0-rc.1', '2.0.0'];
export const MODELS = ['a100', 'a30', 'T4'];

/** What each expression made so far gives for a device. */
export const meanings = new Map();

function selectorOf([expression, meaning]) {
  meanings.set(expression, meaning);
  return { cel: { expression } };
}

function simple({ pick, between }) {
  const n = between(0, 2);
  const model = pick(...MODELS);
  const age = (d) => VERSIONS.indexOf(own(d, 'firmware'));
  const links = (d) => [shared(d, 'links')].flat();
  return pick(
    [`${SHARED}.numa != ${n}`, (d) => shared(d, 'numa') !== n],
    [`${SHARED}["numa"] * 2 + 1 > ${n}`, (d) => shared(d, 'numa') * 2 + 1 > n],
    [`${SHARED}.numa in [0, ${n}]`, (d) => [0, n].includes(shared(d, 'numa'))],
    [`${SHARED}.numa < ${n}.5`, (d) => shared(d, 'numa') <= n],
    [`string(${SHARED}.numa) != '${n}'`, (d) => shared(d, 'numa') !== n],
    [`${OWN}.model == "${model}"`, (d) => own(d, 'model') === model],
    [`${OWN}.model.startsWith("a")`, (d) => own(d, 'model') !== 'T4'],
    [`${OWN}.model.matches("^a[0-9]+$")`, (d) => own(d, 'model') !== 'T4'],
    [`${OWN}.model.lowerAscii() in ["t4", "a30"]`, (d) => own(d, 'model') !== 'a100'],
    [`size(${OWN}.model) > ${n + 1}`, (d) => own(d, 'model').length > n + 1],
    [`cel.bind(a, ${OWN}, a.model != "${model}")`, (d) => own(d, 'model') !== model],
    [`has(${OWN}.fast) && ${OWN}.fast`, (d) => own(d, 'fast') === true],
    [`${OWN}.?fast.orValue(true)`, (d) => own(d, 'fast') ?? true],
    [`${OWN}.fast || true`, () => true],
    [`!("x" in device.attributes["nobody.test"])`, () => true],
    [`${OWN}.firmware.isGreaterThan(semver("${VERSIONS[n]}"))`, (d) => age(d) > n],
    [`${OWN}.firmware.compareTo(semver("${VERSIONS[n + 1]}")) <= 0`, (d) => age(d) <= n + 1],
    [`${OWN}.firmware != semver("${VERSIONS[n]}")`, (d) => age(d) !== n],
    [`${OWN}.firmware.major() == 2`, (d) => age(d) > 1],
    [`${HAS_MEMORY}.compareTo(quantity("${(n + 2) * 2048}Mi")) >= 0`, (d) => memory(d) >= (n + 2) * 2 * GI],
    [`${HAS_MEMORY}.add(quantity("1Gi")).isGreaterThan(quantity("5Gi"))`, (d) => memory(d) > 4 * GI],
    [`${HAS_MEMORY}.asInteger() > 0`, (d) => memory(d) > 0],
    [`${SHARED}.links.includes(${n})`, (d) => links(d).includes(n)],
    [`[${n}, 3].exists(i, ${SHARED}.links.includes(i))`, (d) => links(d).some((i) => i === n || i === 3)],
    [`["numa", "links"].all(key, key in ${SHARED})`, () => true],
    ['device.driver.split(".")[0] == "gpu"', (d) => d.driver === 'gpu.test'],
    ['!device.allowMultipleAllocations', (d) => !d.allowMultipleAllocations],
  );
}

function compound(roll) {
  const [[a, first], [b, second], [c, third]] = [simple(roll), simple(roll), simple(roll)];
  return roll.pick(
    [`(${a}) || (${b})`, (d) => first(d) || second(d)],
    [`(${a}) && !(${b})`, (d) => first(d) && !second(d)],
    [`(${a}) ? (${b}) : (${c})`, (d) => (first(d) ? second(d) : third(d))],
  );
}

export const selector = (roll) => selectorOf(roll.chance(0.3) ? compound(roll) : simple(roll));

export const driverSelector = (name) => selectorOf([`device.driver == "${name}"`, (d) => d.driver === name]);

export function failingSelector({ pick }) {
  const fails = (expression) => [expression, () => false];
  return selectorOf(
    pick(
      [`${OWN}.fast`, (d) => own(d, 'fast') === true],
      fails(`${OWN}.absent == 1`),
      fails(`${SHARED}.numa`),
      fails(`${SHARED}.numa / 0 == 1`),
      fails(`quantity(${OWN}.model).isInteger()`),
      fails('device.driver =='),
    ),
  );
}
