// Selectors and what Kubernetes makes of them on one device.

export const DEVICE = {
  driver: 'gpu.test',
  attributes: {
    model: { string: 'Big-100' },
    index: { int: 3 },
    fast: { bool: true },
    firmware: { version: '1.2.3-rc.1+b5' },
    'pci.test/root': { string: 'pci0' },
    lanes: { ints: [4, 16, 8] },
    tags: { strings: ['a', 'b'] },
    apis: { versions: ['1.0.0', '2.1.0'] },
  },
  capacity: { memory: { value: '80Gi' }, 'pci.test/share': { value: '500m' } },
};

/** `A` and `C` stand for the driver's attributes and capacity. */
function expressions(lines: TemplateStringsArray): string[] {
  return String.raw(lines)
    .replace(/\bA\b/g, 'device.attributes["gpu.test"]')
    .replace(/\bC\b/g, 'device.capacity["gpu.test"]')
    .trim()
    .split(/\n\s*/);
}

export const TRUE = expressions`
  device.driver == "gpu.test" && !device.allowMultipleAllocations
  A.fast
  A.index == 3 && A.index > 2.5 && A.index % 2 == 1 && A.index == 3.0
  A["model"] == 'Big-100' && device.attributes["pci.test"].root == "pci0"
  size(device.attributes["none"]) == 0 && device.capacity["none"].size() == 0
  has(A.model) && !has(A.none) && !has(device.attributes["none"].model) && has(C.memory)
  "model" in A && "pci.test" in device.attributes && !("none" in device.attributes)
  A.model in ["x", "Big-100"] && 16 in A.lanes && semver("2.1.0") in A.apis
  A.?none.orValue(7) == 7 && A[?"model"].hasValue() && A.?index.value() == 3
  A.?none.or(optional.of(1)).value() == 1 && !device.capacity["x"].?y.hasValue()
  cel.bind(g, A, g.fast && has(g.model) && cel.bind(i, g.index, i + i == 6))
  cel.bind(all, device.attributes, size(all["none"]) == 0)
  A.none == 1 || true
  C.memory.compareTo(quantity("80Gi")) == 0 && C.memory == quantity("81920Mi")
  C.memory.isGreaterThan(quantity("80G")) && C.memory.isLessThan(quantity("1Ti"))
  C.memory.add(1).sub(quantity("80Gi")).asInteger() == 1 && sign(quantity("-1m")) == -1
  device.capacity["pci.test"].share.asApproximateFloat() == 0.5 && !quantity("1.5").isInteger()
  isQuantity("1e3") && !isQuantity("1GB")
  A.firmware.major() == 1 && A.firmware.minor() == 2 && A.firmware.patch() == 3
  A.firmware.isLessThan(semver("1.2.3")) && A.firmware == semver("1.2.3-rc.1")
  A.firmware.isGreaterThan(semver("1.2.3-rc")) && A.firmware.compareTo(semver("1.2.3-rc.x")) == -1
  semver("1.0.0-10").isGreaterThan(semver("1.0.0-9")) && A.firmware != semver("1.2.3")
  semver("v01.2", true) == semver("1.2.0") && !isSemver("1.2") && !isSemver("1.2-a", true) && !isSemver("1.0.0-01")
  A.tags.includes("a") && A.model.includes("Big-100") && !A.model.includes("Big") && A.index.includes(3)
  A.apis.includes(semver("1.0.0")) && A.fast.includes(true) && !A.lanes.includes("4")
  A.model.matches("(?i)^big-\\d+$") && matches(A.model, "[[:digit:]]{3}") && !A.model.matches("^ig")
  A.model.find("[0-9]+") == "100" && "a1b22".findAll("[0-9]*") == ["", "1", "22"] && "aaa".findAll("a", 2).size() == 2
  A.model.startsWith("Big") && A.model.endsWith("0") && A.model.contains("-") && A.model.charAt(1) == "i"
  "ÉA1".lowerAscii() == "Éa1" && A.model.upperAscii() == "BIG-100" && " a ".trim() == "a"
  A.model.split("-")[1] == "100" && A.model.substring(0, 3) == "Big" && A.model.indexOf("0") == 5
  "aaa".replace("a", "$&", 2) == "$&$&a" && "ab".replace("", "-") == "-a-b-" && A.tags.join("+") == "a+b"
  A.lanes.all(n, n > 2) && A.lanes.exists(n, n == 8) && A.lanes.exists_one(n, n > 8)
  A.lanes.filter(n, n > 4).map(n, n * 2) == [32, 16] && A.exists(name, name == "fast")
  A.lanes.min() == 4 && A.lanes.max() == 16 && A.lanes.sum() == 28 && !A.lanes.isSorted()
  A.lanes.indexOf(16) == 1 && [1, 1].lastIndexOf(1) == 1 && [2, 1, 2].distinct().sort() == [1, 2]
  [1, 2, 3].slice(1, 3).reverse() == [3, 2]
  sets.contains(A.tags, ["b"]) && sets.intersects(A.lanes, [1, 4]) && !sets.equivalent(A.tags, ["a"])
  {1: "a"}.all(k, k == 1) && {"constructor": 1}["constructor"] == 1 && {"a": 1} == {"a": 1}
  type(A.index) == int && string(A.index) == "3" && int("3") == A.index && (A.fast ? 1 : 2) == 1
`;

export const FALSE = expressions`
  device.driver == "other"
  A.index == "3"
  A.none == 1 && false
  has(A.constructor) || "size" in A
  C.memory != quantity("80Gi")
  A.tags.exists(tag, tag.matches("c"))
`;

export const FAILS = expressions`
  A.none == 1
  device.attributes["none"].model == "x"
  C.none.isInteger()
  A.model
  A.model > 1
  A.firmware == "1.2.3"
  A.model.isGreaterThan(semver("1.0.0"))
  A.index / 0 == 1
  A.index + 9223372036854775807 > 0
  quantity("lots").isInteger()
  quantity("1.5").asInteger() == 1
  semver("1").major() == 1
  A.model.matches(A.model + "(")
  A.lanes[3] == 1
`;

export const REFUSED = expressions`
  device.driver ==
  device.driver
  device.colour == "red"
  has(device.colour)
  node.name == "a"
  device.driver == 1
  C.memory > quantity("1Gi")
  C.memory == "80Gi"
  device.driver.matches("(?=a)")
  device.driver.shout()
  has(device)
  meter()
`;
