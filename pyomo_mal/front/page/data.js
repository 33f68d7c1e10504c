// The fronts as content.py wrote them: their points, and the quantities that a point has a value of.

const ARRAY_TYPES = { float64: Float64Array, float32: Float32Array, uint8: Uint8Array };
const SAME_VALUE = 1e-6; // of their size: two values that are closer differ by the solver's tolerance only
const SAME_BUT_FOR_ROUNDING = 1e-9; // of their size: a smaller difference is not shown at all

const report = JSON.parse(byId("report").textContent);
const fronts = report.fronts;
const isComparison = Boolean(report.looks);

// Returns a function that computes its value at the first call only.
function once(compute) {
  let value;
  return () => (value ??= compute());
}

function bytesOf(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return bytes;
}

// One row of a table of packing.py: the entries that are not zero, then a bit for each column that has one.
function readRow(table, i) {
  const Type = ARRAY_TYPES[table.dataset.type];
  const width = Number(table.dataset.width);
  const bytes = bytesOf(table.children[i].textContent);
  const bitsAt = bytes.length - Math.ceil(width / 8);
  const kept = new Type(bytes.buffer, 0, bitsAt / Type.BYTES_PER_ELEMENT);
  if (kept.length === width) return kept;
  const row = new Type(width);
  for (let j = 0, next = 0; next < kept.length; j++) {
    const hasEntry = bytes[bitsAt + (j >> 3)] & (1 << (j & 7));
    if (hasEntry) row[j] = kept[next++];
  }
  return row;
}

const tableOf = (front, name) => byId(`${name}-${front.number}`);

// Null if the front has no such table.
function rowsOf(front, name) {
  const table = tableOf(front, name);
  return table && range(table.children.length).map((i) => readRow(table, i));
}

// A point or an alternative. Its `values()` are read when they are first needed.
function solutionsOf(front, prefix) {
  return rowsOf(front, `${prefix}objectives`).map((objectives, index) => {
    return { front, index, objectives, values: once(() => readRow(tableOf(front, `${prefix}values`), index)) };
  });
}

// Each front gets its points, and `recommended` turns from an index into that point.
fronts.forEach((front, number) => {
  front.number = number;
  front.points = solutionsOf(front, "");
  for (const point of front.points) point.plan = front.plans[point.index];
  front.byBalance.forEach((index, rank) => (front.points[index].rank = rank));
  front.recommended = front.points[front.recommended];
  front.hasPlans = front.plans.some((plan) => plan !== front.plans[0]);
  front.columns = once(() => new Map(front.names.map((name, j) => [name, j])));
  front.region = rowsOf(front, "region");
  if (front.alternatives) front.alternatives.solutions = solutionsOf(front, "alternative-");
});

const points = fronts.flatMap((front) => front.points);
const isRecommended = (point) => point === point.front.recommended;
const rowOf = (point, name) => readRow(tableOf(point.front, name), point.index);

// The least and the greatest of the values. NaN is ignored.
function extent(values) {
  let least = Infinity;
  let greatest = -Infinity;
  for (const value of values) {
    if (value < least) least = value;
    if (value > greatest) greatest = value;
  }
  return [least, greatest];
}

// The item with the lowest score, the first of them if they tie.
function lowest(items, scoreOf) {
  const scores = items.map(scoreOf);
  return items[scores.indexOf(extent(scores)[0])];
}

const areSame = (a, b) => a === b || Math.abs(a - b) <= SAME_VALUE * Math.min(Math.abs(a), Math.abs(b));

// A quantity is an objective, a recorded quantity or a variable, with its extent over all points.
// `of` gives its value in a solution. `sense` is 1 if less is better, −1 if more is, and 0 if it is no objective.
function makeQuantity({ name, unit = "", sense = 0 }, of) {
  const [least, greatest] = extent(points.map(of));
  const spread = greatest - least > SAME_BUT_FOR_ROUNDING * Math.abs(greatest) ? greatest - least : 0;
  const unitBesideName = unit.toLowerCase() === name.toLowerCase() ? "" : unit; // so as not to say "3 jobs more jobs"
  const label = unitBesideName ? `${name} (${unit})` : name;
  const format = (value) => formatNumber(value, spread);
  const brief = (value) => formatBriefly(value, digitsFor(value, spread) - 1);
  return { name, unit, unitBesideName, sense, of, least, greatest, spread, label, format, brief };
}

const objectives = report.objectives.map((about, j) => makeQuantity(about, (solution) => solution.objectives[j]));
const quantities = new Map(objectives.map((objective) => [objective.name, objective]));
const recordedNames = [...new Set(fronts.flatMap((front) => front.names.slice(0, front.recordedCount)))];

// NaN where the solution's front has no such variable or recorded quantity.
const valueNamed = (solution, name) => solution.values()[solution.front.columns().get(name)] ?? NaN;

// An objective, a recorded quantity or a variable; undefined if there is none of that name.
function quantityNamed(name) {
  if (!quantities.has(name) && fronts.some((front) => front.columns().has(name))) {
    quantities.set(
      name,
      makeQuantity({ name }, (solution) => valueNamed(solution, name)),
    );
  }
  return quantities.get(name);
}

// "ship" and "3,7" for ship[3,7]; "unit[*].flow" and "1,a" for unit[1].flow[a].
function splitName(name) {
  const indices = [];
  const component = name.replace(/\[([^\]]*)\]/g, (brackets, index, at) => {
    indices.push(index);
    return at + brackets.length === name.length ? "" : "[*]";
  });
  return { component, index: indices.join(",") };
}

// The items that pass the test, then the others, each in their order.
const withFirst = (items, test) => [...items.filter(test), ...items.filter((item) => !test(item))];

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
