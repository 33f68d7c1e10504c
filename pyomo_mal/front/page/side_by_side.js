// Two solutions side by side: their objectives, then all else in which they differ.

// The names whose values differ: recorded quantities, discrete decisions, then by component and size of the change.
function differingNames(left, right) {
  const { front } = left;
  const theirs = front === right.front ? right.values() : front.names.map((name) => valueNamed(right, name));
  const own = left.values();
  const discrete = new Set(front.discrete);
  function differs(j) {
    if (Number.isNaN(own[j]) && Number.isNaN(theirs[j])) return false;
    return discrete.has(j) ? own[j] !== theirs[j] : !areSame(own[j], theirs[j]);
  }
  function kindOf(j) {
    if (j < front.recordedCount) return "recorded";
    return discrete.has(j) ? "discrete" : "other";
  }
  const change = (j) => Math.abs(own[j] - theirs[j]) || 0;
  const columns = componentsOf(front).flatMap(({ columns }) =>
    columns.filter(differs).sort((a, b) => change(b) - change(a)),
  );
  const kinds = groupBy(columns, kindOf);
  const names = ["recorded", "discrete", "other"].flatMap((kind) => kinds.get(kind) ?? []).map((j) => front.names[j]);
  return front === right.front ? names : names.concat(right.front.names.filter((name) => !front.columns().has(name)));
}

function drawDifferences(parent, left, right, titles) {
  // Lighter than `quantityNamed`, which reads every point.
  const named = (name) => ({ label: name, of: (solution) => valueNamed(solution, name), format: formatNumber });
  function cellsOf(item) {
    const quantity = typeof item === "string" ? named(item) : item;
    const from = quantity.of(left);
    const to = quantity.of(right);
    const label = quantity.sense ? make("b", quantity.label) : quantity.label;
    return [label, quantity.format(from), quantity.format(to), changeMark(from, to, quantity.sense)];
  }
  const items = [...objectives, ...differingNames(left, right)];
  const rowsAtFirst = objectives.length + ROWS_AT_FIRST;
  drawTable(parent, { headings: ["", ...titles, "Change"], items, cellsOf, rowsAtFirst, isStacked: true });
}

// Unless the reader chose one: the recommended point, or else another front's, or else a neighbour.
function otherPoint() {
  const usual = [
    state.other,
    state.shown.front.recommended,
    ...fronts.map((front) => front.recommended),
    neighbour(1),
    neighbour(-1),
  ];
  return [...usual, ...points].find((point) => point && point !== state.shown);
}

function comparablePoints() {
  const other = otherPoint();
  return points.filter((point) => qualifies(point) || point === state.shown || point === other);
}

function compareWith(point) {
  state.other = point;
  commit();
  goTo(byId("side-by-side"));
}

function drawSideBySide() {
  const other = otherPoint();
  const offered = comparablePoints();
  const labels = offered.map((point) => titleOf(point) + (isRecommended(point) ? " ★" : ""));
  fillSelect(byId("left"), labels, offered.indexOf(state.shown));
  fillSelect(byId("right"), labels, offered.indexOf(other));
  drawDifferences(byId("differences"), state.shown, other, [state.shown, other].map(titleOf));
}

byId("left").addEventListener("change", ({ target }) => show(comparablePoints()[target.selectedIndex], target));
byId("right").addEventListener("change", ({ target }) => {
  state.other = comparablePoints()[target.selectedIndex];
  commit(target);
});
