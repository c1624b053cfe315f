import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compileSelector } from '../../plugins/dra/cel/index.ts';
import { DEVICE, FAILS, FALSE, REFUSED, TRUE } from '../support/cel-cases.ts';

const run = (expression, device = DEVICE) => compileSelector(expression)(device);

function outcome(expression) {
  try {
    return run(expression);
  } catch (error) {
    assert.doesNotMatch(error.message, /\n|__/);
    return error.message;
  }
}

function nest(depth, wrap, innermost) {
  return depth === 0 ? innermost : wrap(nest(depth - 1, wrap, innermost));
}

test('selectors match', () => {
  const wrong = (cases, wanted) =>
    cases.map((text) => [text, outcome(text)]).filter(([, got]) => got !== wanted);
  assert.deepEqual([...wrong(TRUE, true), ...wrong(FALSE, false)], []);
});

test('mistakes are reported when compiling if they can be, and otherwise when evaluating', () => {
  for (const text of REFUSED) assert.match(String(outcome(text)), /^bad CEL expression: /, text);
  for (const text of FAILS) assert.match(String(outcome(text)), /^CEL evaluation failed: /, text);
  assert.match(
    outcome('device.attributes["gpu.test"].colour == 1'),
    /No such key: colour \(at character \d+\)/,
  );
});

test('what Kubernetes has and we lack is refused by name', () => {
  for (const [name, text] of Object.entries({
    isURL: 'isURL("a")',
    cidr: 'cidr("10.0.0.0/8").containsIP("10.0.0.1")',
    format: '"%d".format([1]) == "1"',
    duration: 'duration("1s") > duration("2s")',
    sortBy: '[1].sortBy(x, x) == [1]',
    optMap: 'optional.of(1).optMap(x, x).hasValue()',
    'all with two variables': '[1].all(i, v, v > i)',
  })) {
    assert.throws(() => compileSelector(text), { message: new RegExp(`${name} is not supported`) });
  }
});

test('an expression may have 10 KiB', () => {
  assert.equal(run('true'.padEnd(10240)), true);
  assert.throws(() => compileSelector(`"${'é'.repeat(5120)}" == ""`), /longer than 10240 bytes/);
  assert.throws(() => compileSelector(nest(2000, (inner) => `(${inner})`, 'true')), /bad CEL expression/);
  assert.throws(
    () =>
      compileSelector(nest(40, (inner) => `cel.bind(a, {a: a}, ${inner})`, 'true').replace('{a: a}', '1')),
    /key must be/,
  );
});

test('the cost limit stops a runaway expression, and cannot be passed over', () => {
  const loops = (depth, body) => nest(depth, (inner) => `[0,1,2,3,4,5,6,7,8,9].all(x, ${inner})`, body);
  const grown = (start, step, body) =>
    `cel.bind(a, ${start}, ${nest(60, (inner) => `cel.bind(a, ${step}, ${inner})`, body)})`;
  for (const text of [
    loops(20, 'true'),
    `${loops(20, 'true')} || true`,
    loops(20, '1 / 0 == 1'),
    loops(20, '!isQuantity("x")'),
    loops(20, '!"b".matches("a{1000}" + string(x))'),
    grown('"x"', 'a + a', 'a == ""'),
    grown('"xx"', 'a.replace("x", a)', 'a == ""'),
    grown('[1]', 'a + a', 'size(a) == 0'),
    grown('[1]', '[a, a]', 'a == a'),
    grown('{1: 1}', '{1: a, 2: a}', 'a == a'),
  ]) {
    assert.throws(() => run(text), { code: 'ResourceExhausted', message: /limit of 1000000/ }, text);
  }
  assert.equal(run(loops(4, 'x >= 0')), true);
  assert.equal(run(`"${'a'.repeat(200)}!".matches("^(a+)+$")`), false);
});

test('one compiled selector serves many devices', () => {
  const text = 'device.attributes["gpu.test"].?index.orValue(0) == 3';
  assert.equal(compileSelector(text), compileSelector(text));
  assert.equal(run(text), true);
  assert.equal(run(text, { ...DEVICE, driver: 'other.test' }), false);
  assert.equal(run(text, { driver: 'gpu.test' }), false);
  assert.throws(
    () => run(text, { driver: 'a', attributes: { v: { version: '1' } } }),
    /attribute v: "1" is not/,
  );
});
