// The fronts as content.py wrote them: their points, and the quantities that a point has a value of.

const ARRAY_TYPES = { float64: Float64Array, float32: Float32Array, uint8: Uint8Array };
const SAME_VALUE = 1e-6; // of their size: two values that are closer differ by the solver's tolerance only

const report = JSON.parse(byId("report").textContent);
const fronts = report.fronts;
const isComparison = Boolean(report.looks);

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

// One row of a table of packing.py.
function readRow(table, i) {
  const [Type, width] = [ARRAY_TYPES[table.dataset.type], Number(table.dataset.width)];
  const bytes = bytesOf(table.children[i].textContent);
  const bitsAt = bytes.length - Math.ceil(width / 8);
  const kept = new Type(bytes.buffer, 0, bitsAt / Type.BYTES_PER_ELEMENT);
  if (kept.length === width) return kept;
  const row = new Type(width);
  for (let j = 0, next = 0; next < kept.length; j++) {
    if (bytes[bitsAt + (j >> 3)] & (1 << (j & 7))) row[j] = kept[next++];
  }
  return row;
}

const tableOf = (front, name) => byId(`${name}-${front.number}`);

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

function extent(values) {
  let [least, greatest] = [Infinity, -Infinity];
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

// `of` gives its value in a solution. `sense` is 1 if less is better, −1 if more is, and 0 if it is no objective.
function makeQuantity({ name, unit = "", sense = 0 }, of) {
  const [least, greatest] = extent(points.map(of));
  const spread = greatest - least > 1e-9 * Math.abs(greatest) ? greatest - least : 0;
  const label = unit ? `${name} (${unit})` : name;
  const format = (value) => formatNumber(value, spread);
  const brief = (value) => formatBriefly(value, digitsFor(value, spread) - 1);
  return { name, unit, sense, of, least, greatest, spread, label, format, brief };
}

const objectives = report.objectives.map((about, j) => makeQuantity(about, (solution) => solution.objectives[j]));
const quantities = new Map(objectives.map((objective) => [objective.name, objective]));
const recordedNames = [...new Set(fronts.flatMap((front) => front.names.slice(0, front.recordedCount)))];

// NaN where the solution's front has no such variable or recorded quantity.
const valueNamed = (solution, name) => solution.values()[solution.front.columns().get(name)] ?? NaN;

// An objective, a recorded quantity or a variable; undefined if there is none of that name.
function quantityNamed(name) {
  if (!quantities.has(name) && fronts.some((front) => front.columns().has(name))) {
    quantities.set(name, makeQuantity({ name }, (solution) => valueNamed(solution, name)));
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

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
