// One search over the constraints and variables of the shown point, with what their limits cost.

// By the sides of binding.py, in which 0 is slack.
const SIDE_WORDS = ["has room", "at its lower limit", "at its upper limit", "equality", "at its limit"];
const BOUND_WORDS = ["", "at its lower bound", "at its upper bound"];
const NO_PRICE = 1e-9; // of the largest multiplier at a point: what is less is the solver's tolerance

// The objective in which this point's limits have a price: the currency, if it has one there. Else undefined.
function payingObjective(point) {
  const divisors = rowOf(point, "divisors");
  return [currency(), ...objectives].find((objective) => divisors[objectives.indexOf(objective)]);
}

// For the kind "constraint" or "bound": the side of each that binds, and the objective's change if it is raised by one.
function sensitivity(point, kind) {
  const paying = objectives.indexOf(payingObjective(point));
  const raised = `${kind}-raised-${paying}`;
  const multipliers = rowOf(point, tableOf(point.front, raised) ? raised : `${kind}-multipliers`);
  const divisor = rowOf(point, "divisors")[paying] ?? NaN;
  const largest = multipliers.reduce(
    (most, each) => (Number.isFinite(each) ? Math.max(most, Math.abs(each)) : most),
    0,
  );
  const weight = Math.abs(divisor);
  const noise = Math.min(NO_PRICE * Math.max(largest, weight), SAME_VALUE * weight);
  const prices = Float64Array.from(multipliers, (each) => (Math.abs(each) <= noise ? 0 : each / divisor));
  return { sides: rowOf(point, `${kind}-sides`), prices };
}

const priceText = (price) => (Math.abs(price) === Infinity ? "not possible" : formatChange(price));

// The places of the matches of the search among the front's "names" or its "constraintNames".
function found(front, key) {
  front.searches ??= { names: searchIn(front.names), constraintNames: searchIn(front.constraintNames) };
  return front.searches[key](state.search);
}

function drawConstraints(point, priceHeading) {
  const { constraintNames } = point.front;
  const { sides, prices } = sensitivity(point, "constraint");
  function size(c) {
    if (!sides[c]) return -1; // after all that bind
    return Math.abs(prices[c]) || 0;
  }
  const isSearching = Boolean(state.search.trim());
  const matches = isSearching
    ? found(point.front, "constraintNames")
    : range(constraintNames.length).filter((c) => sides[c]);
  const isNamed = (c) => isSearching && c === matches[0] && spaced(constraintNames[c]) === spaced(state.search);
  const dearestFirst = [...matches].sort((a, b) => size(b) - size(a));
  drawTable(byId("constraints"), {
    headings: ["Constraint", "State", priceHeading],
    items: withFirst(dearestFirst, isNamed),
    cellsOf: (c) => [
      constraintNames[c],
      SIDE_WORDS[sides[c]],
      sides[c] && objectives.length ? priceText(prices[c]) : "",
    ],
    textColumns: [0, 1],
    whenEmpty: isSearching ? "No constraint has such a name." : "No constraint is at its limit.",
  });
}

function drawVariables(point, priceHeading) {
  const { front } = point;
  const values = point.values();
  const { sides, prices } = sensitivity(point, "bound");
  const { least, greatest } = extentsOver(front, front.points.filter(qualifies));
  const isSearching = Boolean(state.search.trim());
  const all = () => componentsOf(front).flatMap(({ columns }) => columns);
  const recorded = new Set(front.names.slice(0, front.recordedCount));
  const items = isSearching
    ? found(front, "names").filter((j) => j < front.recordedCount || !recorded.has(front.names[j]))
    : withFirst(all(), (j) => values[j] !== 0);
  function cellsOf(j) {
    const name = front.names[j];
    // Its place among the variables, also if it is listed as recorded. Negative for any other recorded quantity.
    const k = front.columns().get(name) - front.recordedCount;
    const varies = greatest[j] > least[j] && !areSame(least[j], greatest[j]);
    const span =
      varies &&
      make(
        "div.hint",
        `${formatNumber(least[j])} to ${formatNumber(greatest[j])} `,
        link("Set a limit", () => addLimitOn(name), j),
      );
    const bound = Boolean(sides[k]) && make("div.hint", BOUND_WORDS[sides[k]]);
    return [
      [name, span],
      [formatNumber(values[j]), bound],
      sides[k] && objectives.length ? formatChange(prices[k]) : "",
    ];
  }
  const whenEmpty = isSearching ? "No variable has such a name." : "There are none.";
  drawTable(byId("variables"), { headings: ["Variable", "Value", priceHeading], items, cellsOf, whenEmpty });
}

function drawLookup() {
  const point = state.shown;
  const paying = payingObjective(point);
  byId("lookup-title").textContent = `Inside ${nameOf(point)}`;
  if (byId("search").value !== state.search) byId("search").value = state.search;
  const heading = (noun) => (paying ? `Raising the ${noun} by 1 changes ${paying.label} by` : "");
  drawConstraints(point, heading("limit"));
  drawVariables(point, heading("bound"));
  byId("prices-hint").textContent = pricesHint(point, paying);
}

// What the prices at this point mean.
function pricesHint(point, paying) {
  if (!objectives.length) return "";
  if (!paying) return "No rate is known to hold at this point.";
  const isHeld = rowOf(point, "held");
  const held = objectives
    .filter((objective, j) => isHeld[j] && objective !== paying)
    .map(({ name }) => `no worse ${name}`);
  if (point.front.discrete.length) held.push("the same plan");
  const hints = [`These rates are for small changes${held.length ? `, with ${listed(held)}` : ""}.`];
  if (paying !== currency())
    hints.push(`They are in ${paying.name}, since none in ${currency().name} holds at this point.`);
  hints.push("Where several limits meet, a change may come out worse than its rate says.");
  return hints.join(" ");
}

byId("search").addEventListener("input", ({ target }) => setSetting("search", target.value, target));
