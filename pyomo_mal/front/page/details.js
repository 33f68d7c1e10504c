// The tables of the shown point, and the controls that choose it. Names only ever enter the page as text nodes.

const ROWS_AT_FIRST = 50;
const ROWS_PER_CLICK = 500;
let shown = front.landmarks[0][1];

function fillTable(parent, rows) {
  const body = parent.querySelector("tbody");
  body.replaceChildren();
  for (const cells of rows) {
    const row = body.insertRow();
    for (const cell of cells) row.insertCell().textContent = cell;
  }
}

// A table that may have thousands of rows, of which only those asked for are built. Returns its redraw function.
function longTable(parent, names, listed, cellsOf, whenEmpty) {
  const [filter, more] = [parent.querySelector("input"), parent.querySelector("button")];
  let limit = ROWS_AT_FIRST;

  function draw() {
    const wanted = filter.value.trim().toLowerCase();
    const all = listed();
    const matches = all.filter((j) => names[j].toLowerCase().includes(wanted));
    const visible = matches.slice(0, limit);
    fillTable(parent, visible.map((j) => [names[j], ...cellsOf(j)]));
    const count = `${formatNumber(visible.length)} of ${formatNumber(all.length)} shown.`;
    parent.querySelector("span").textContent = all.length ? (visible.length < all.length ? count : "") : whenEmpty;
    parent.querySelector("table").hidden = visible.length === 0;
    filter.hidden = names.length <= 10;
    more.hidden = matches.length <= limit;
  }

  filter.addEventListener("input", draw);
  more.addEventListener("click", () => {
    limit += ROWS_PER_CLICK;
    draw();
  });
  return draw;
}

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

function drawPrices() {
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
  drawConstraints();
}

function drawDetails() {
  const titles = front.landmarks.filter(([, point]) => point === shown).map(([title]) => title);
  byId("point").textContent = `Point ${shown}` + (titles.length ? `: ${titles.join(", ")}` : "");
  const [violation, stationarity] = Array.from(front.accuracy[shown], (value) => value.toExponential(1));
  byId("accuracy").textContent = `Violation ${violation}, stationarity ${stationarity}`;
  const cellsOf = (j) => [front.objectives[shown], ideal, nadir].map((row) => formatObjective(row[j], j));
  fillTable(byId("objectives"), columns.map((j) => [front.labels[j], ...cellsOf(j)]));
  drawPrices();
  drawVariables();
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
byId("currency").addEventListener("change", drawPrices);
byId("slider").max = front.count - 1;
byId("slider").addEventListener("input", (event) => show(event.target.valueAsNumber));
drawDetails();
const moveMark = createChart(shown, show);
