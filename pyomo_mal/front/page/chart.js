// The chart: the points in the chosen view, with the recommended and the shown one marked.

const RECOMMENDED_COLOUR = "#d95f02";
const SHOWN_COLOUR = "#1c2733";
const EXCLUDED_COLOUR = "#ccd3da";
const SHADES = [
  [0, "#0b3d66"],
  [0.5, "#2f8fc7"],
  [1, "#b5dcc9"],
];
const MOST_IN_LEGEND = 5; // more plans would crowd out the chart, and their table has the colours too
const pointsByKey = new Map(points.map((point) => [keyOf(point), point]));

const showsRegion = () => (state.region ? state.region === "on" : Boolean(report.showsRegion));

// The points that share a look: those of a front in a comparison, and else those of a plan.
function lookGroups() {
  if (isComparison)
    return fronts.map(({ name, points, number }) => ({
      ...report.looks[number],
      name,
      members: points,
      isNamed: true,
    }));
  const [front] = fronts;
  const isNamed = front.hasPlans && front.groups.length <= MOST_IN_LEGEND;
  return front.groups.map((group) => {
    return { ...group, name: `plan ${group.plan}`, members: group.points.map((i) => front.points[i]), isNamed };
  });
}

// What is drawn beside the points of the plane, and cannot be clicked.
function backdrop() {
  const { region, alternatives } = state.shown.front;
  const [across, up] = planeAxes();
  const through = (some) => ({ x: some.map(across.of), y: some.map(up.of), hoverinfo: "skip" });
  const traces = [];
  if (region && showsRegion() && across.sense && up.sense) {
    const look = { mode: "lines", fill: "toself", fillcolor: "#1f6fb233", line: { color: "#1f6fb288", width: 1 } };
    traces.push({ ...through(region.map((objectives) => ({ objectives }))), ...look, name: "true front" });
  }
  if (alternatives?.solutions.length > 1) {
    const marker = { size: 7, symbol: "circle-open", color: RECOMMENDED_COLOUR };
    traces.push({ ...through(alternatives.solutions.slice(1)), mode: "markers", marker, name: "alternatives" });
  }
  return traces;
}

// Colours by the objective that has no axis, the darker the better.
function shading(objective, some) {
  const title = { text: wrapped(objective.label, 40), side: "right" };
  const colorbar = { title, thickness: 10, outlinewidth: 0, exponentformat: "B" };
  const scale = {
    cmin: objective.least,
    cmax: objective.greatest,
    colorscale: SHADES,
    reversescale: objective.sense < 0,
  };
  return { color: some.map(objective.of), colorbar, ...scale };
}

// From the bottom up: the points outside the limits, those within them, the shown one, and the recommended ones.
function tracesOf(view, drawn) {
  const isDrawn = new Set(drawn);
  const excluded = drawn.filter((point) => !qualifies(point));
  const groups = view.shaded ? [{ members: points, colour: SHOWN_COLOUR, symbol: "circle", name: "" }] : lookGroups();
  const ordinary = groups.map(({ members, colour, symbol, name, isNamed }) => {
    const some = members.filter(qualifies);
    const marker = { size: 8, color: colour, symbol, ...(view.shaded && shading(view.shaded, some)) };
    return {
      ...view.trace(some, marker, { color: `${colour}66`, width: 1 }),
      name: verbatim(name),
      showlegend: Boolean(isNamed),
    };
  });
  const recommended = fronts.map((front) => front.recommended).filter((point) => isDrawn.has(point));
  const starMarker = { size: 17, symbol: "star", color: RECOMMENDED_COLOUR, line: { color: "white", width: 1 } };
  const ring = { size: 24, symbol: "circle-open", color: SHOWN_COLOUR, line: { width: 2 } };
  const shown = isDrawn.has(state.shown) ? [state.shown] : [];
  return [
    {
      ...view.trace(excluded, { size: 6, color: EXCLUDED_COLOUR }, { color: `${EXCLUDED_COLOUR}88`, width: 1 }),
      showlegend: false,
    },
    ...ordinary,
    {
      ...view.trace(shown, ring, { color: SHOWN_COLOUR, width: isRecommended(state.shown) ? 0 : 3 }),
      showlegend: false,
    },
    {
      ...view.trace(recommended, starMarker, { color: RECOMMENDED_COLOUR, width: 3.5 }),
      name: "recommended",
      legendrank: 0,
    },
  ];
}

function drawChartControls(views, chosen) {
  fillSelect(
    byId("view"),
    views.map(({ label }) => label),
    views.indexOf(chosen),
  );
  byId("view").hidden = views.length < 2;
  const offered = quantitiesInView();
  byId("pair").hidden = chosen.key !== "plane" || offered.length < 3;
  ["across", "up"].forEach((id, k) =>
    fillSelect(
      byId(id),
      offered.map(({ name }) => name),
      offered.indexOf(planeAxes()[k]),
    ),
  );
  byId("zoom-switch").hidden = !state.limits.size;
  byId("zoom").checked = state.zoom === "on";
  byId("region-switch").hidden = !state.shown.front.region || chosen.key !== "plane";
  byId("region").checked = showsRegion();
}

function hintFor(view) {
  const sentences = view.meaning ? [view.meaning] : [];
  if (!isComparison && !view.shaded && fronts[0].groups.length > 1) sentences.push("Colours are plans.");
  if (matchMedia("(pointer: coarse)").matches) sentences.push("Tap a point to see it.");
  else sentences.push("Click a point to see it.", view.dragHint);
  return sentences.join(" ");
}

let currentView;

// `size` is a width and a height, for when Plotly would not measure the chart anew.
function drawChart(size = {}) {
  const views = availableViews();
  const chosen = views.find(({ key }) => key === state.view && (key !== "space" || hasWebGl())) ?? views[0];
  drawChartControls(views, chosen);
  const qualified = points.filter(qualifies);
  const drawn = state.zoom === "on" && qualified.length ? qualified : points;
  const isFirst = !currentView;
  currentView = chosen.build(drawn);
  byId("chart-hint").textContent = hintFor(currentView);
  const layout = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44505c" },
    separators: DECIMAL_MARK === "," ? ",." : ".,",
    margin: { l: 50, r: 8, t: 8, b: 40 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    hovermode: "closest",
    dragmode: "select",
    selectdirection: "d",
    selections: [],
    ...currentView.layout,
    ...size,
  };
  const traces = [...(chosen.key === "plane" ? backdrop() : []), ...tracesOf(currentView, drawn)];
  Plotly.react(byId("chart"), traces, layout, { displayModeBar: false, scrollZoom: false, doubleClick: false });
  if (isFirst) listenToChart(byId("chart"));
}

// A side of the box that lies beyond all points sets no limit.
function limitToBox(box) {
  for (const [quantity, [least, greatest]] of currentView.limitsIn(box)) {
    setLimit(quantity, {
      least: least > quantity.least ? roundedLimit(quantity, "least", least) : -Infinity,
      greatest: greatest < quantity.greatest ? roundedLimit(quantity, "greatest", greatest) : Infinity,
    });
  }
  followWishes();
}

function listenToChart(chart) {
  // Both wait for Plotly to finish: a 3-D scene reports a click again from within each redraw.
  chart.on("plotly_click", (event) => {
    const point = pointsByKey.get(event.points[0].customdata);
    if (point && point !== state.shown) setTimeout(show, 0, point);
  });
  chart.on("plotly_selected", (event) => event?.range && setTimeout(limitToBox, 0, event.range));
  // Plotly never sees a finger, so that a swipe scrolls the page. A tap still reaches it as a click.
  for (const type of ["touchstart", "touchmove", "touchend"]) {
    chart.addEventListener(type, (event) => event.stopPropagation(), { capture: true, passive: true });
  }
  chart.addEventListener("keydown", (event) => {
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!direction || event.altKey || event.metaKey) return;
    event.preventDefault();
    stepAlong(direction);
  });
  let width = chart.clientWidth;
  addEventListener("resize", () => {
    if (width === chart.clientWidth) return;
    width = chart.clientWidth;
    drawChart({ width, height: chart.clientHeight });
  });
}

byId("view").addEventListener("change", ({ target }) => setSetting("view", availableViews()[target.selectedIndex].key));
for (const id of ["across", "up"]) {
  byId(id).addEventListener("change", ({ target }) => setSetting(id, quantitiesInView()[target.selectedIndex].name));
}
for (const id of ["zoom", "region"]) {
  byId(id).addEventListener("change", ({ target }) => setSetting(id, target.checked ? "on" : "off"));
}
