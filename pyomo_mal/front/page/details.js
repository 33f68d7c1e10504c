// The tables of the shown point, and the controls that choose it.

let shown = front.landmarks[0]?.[1] ?? 0;

const currency = () => byId("currency").selectedIndex;
const formatChange = (rate) => (rate > 0 && Number.isFinite(rate) ? "+" : "") + formatNumber(rate);

// A dual is the rate of the weighted sum. With the other objectives held, all of it falls on one.
const constraintCells = (j) => [formatChange(front.duals[shown][j] / front.normals[shown][currency()])];

function variableCells(j) {
  let [least, greatest] = [Infinity, -Infinity];
  for (const row of front.variables) [least, greatest] = [Math.min(least, row[j]), Math.max(greatest, row[j])];
  return [front.variables[shown][j], least, greatest].map((value) => formatNumber(value));
}

const allVariables = [...front.variableNames.keys()];
const drawVariables = longTable(byId("variables"), front.variableNames, () => allVariables, variableCells, "None.");
const drawConstraints = longTable(
  byId("constraints"), front.constraintNames, () => front.binding[shown], constraintCells, "No inequality is at its limit.",
);

// The reduced cost is NaN where a variable is not at a bound.
const atBound = () => [...front.bounded.keys()].filter((k) => !Number.isNaN(front.reducedCosts[shown][k]));

function boundCells(k) {
  const [value, [lower, upper]] = [front.variables[shown][front.bounded[k]], front.bounds[k]];
  const bound = value - lower <= upper - value ? `≥ ${formatNumber(lower)}` : `≤ ${formatNumber(upper)}`;
  return [bound, formatChange(front.reducedCosts[shown][k] / front.normals[shown][currency()])];
}

const drawBounds = longTable(
  byId("bounds"), front.bounded.map((j) => front.variableNames[j]), atBound, boundCells,
  front.boundsKnown ? "No continuous variable is at a bound." : "This front was saved without the variables' bounds.",
);

function drawRates() {
  if (!columns.length) return drawLimits();
  const paid = currency();
  const unit = front.units[paid] ? ` (${front.units[paid]})` : "";
  for (const heading of document.querySelectorAll("th.currency")) {
    heading.textContent = `changes ${front.objectiveNames[paid]}${unit} by`;
  }
  const others = columns.filter((j) => j !== paid);
  const rates = others.map((j) => -front.senses[j] * front.tradeoffs[shown][paid * columns.length + j]);
  const action = (j) => `${front.units[j] ? `1 ${front.units[j]}` : "1"} ${front.senses[j] > 0 ? "less" : "more"}`;
  fillTable(byId("tradeoffs"), others.map((j, k) => [`${action(j)} ${front.objectiveNames[j]}`, formatChange(rates[k])]));
  byId("tradeoffs").hidden = others.length === 0;
  byId("unpriced").hidden = rates.every(Number.isFinite);
  drawLimits();
}

function drawLimits() {
  drawConstraints();
  drawBounds();
}

function drawDetails() {
  const titles = front.landmarks.filter(([, point]) => point === shown).map(([title]) => title);
  byId("point").textContent = `Point ${shown}${planOf(shown)}` + (titles.length ? `: ${titles.join(", ")}` : "");
  const [violation, stationarity] = Array.from(front.accuracy[shown], (value) => value.toExponential(1));
  byId("accuracy").textContent = `Violation ${violation}, stationarity ${stationarity}`;
  const cellsOf = (j) => [front.objectives[shown], ideal, nadir].map((row) => formatObjective(row[j], j));
  fillTable(byId("objectives"), columns.map((j) => [front.labels[j], ...cellsOf(j)]));
  drawRates();
  drawVariables();
  showPlan(shown);
  byId("slider").value = shown;
  front.landmarks.forEach(([, point], k) => byId("landmarks").children[k].setAttribute("aria-pressed", point === shown));
}

function show(point) {
  shown = point;
  drawDetails();
  moveMark(point);
}

for (const [title, point] of front.landmarks) {
  const button = Object.assign(document.createElement("button"), { type: "button", textContent: title });
  button.addEventListener("click", () => show(point));
  byId("landmarks").append(button);
}
fillSelect(byId("currency"), front.objectiveNames);
byId("currency").addEventListener("change", drawRates);
byId("slider").max = front.count - 1;
byId("slider").addEventListener("input", (event) => show(event.target.valueAsNumber));
byId("overview").hidden = byId("objectives").hidden = byId("rates").hidden = !columns.length;
document.body.classList.toggle("no-objective", !columns.length);
const showPlan = createPlans(show);
createPrices(show);
createAlternatives();
drawDetails();
const moveMark = columns.length ? createChart(shown, show) : () => {};
