// The chart. Every trace carries the numbers of its points as `customdata`, and the last trace marks the shown one.

const SHOWN_COLOUR = "#d95f02";
const CLICKS_PER_SEGMENT = 4; // Plotly finds a line only at its vertices

// Plotly reads a few HTML tags in its texts.
const verbatim = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
// A 3-D scene reads the tags too but decodes no entities, so look-alikes stand in.
const verbatimInScene = (text) => text.replaceAll("<", "‹").replaceAll(">", "›");

function wrapped(text, width, escape = verbatim) {
  return text.match(new RegExp(`.{1,${width}}(?= |$)|.{${width}}`, "gu")).map(escape).join("<br>");
}

function axisOf(j, escape) {
  const title = { text: wrapped(front.labels[j], 50, escape), standoff: 14 };
  const size = Math.max(Math.abs(ideal[j]), Math.abs(nadir[j]));
  const tickformat = size >= 1e4 && size < 1e10 ? ",.12~r" : "";
  return { title, tickformat, automargin: true, zeroline: false, exponentformat: "e" };
}

const valuesOf = (chosen, j) => chosen.map((i) => front.objectives[i][j]);

const tooltips = points.map((i) => {
  const lines = columns.map((j) => `${verbatim(front.labels[j])}: ${formatObjective(front.objectives[i][j], j)}`);
  return [`Point ${i}${planOf(i)}`, ...lines].join("<br>");
});

function tagged(chosen) {
  return { customdata: chosen, hovertext: chosen.map((i) => tooltips[i]), hoverinfo: "text" };
}

const byPlan = (traceOf) => front.groups.map((group) => ({ ...traceOf(group), name: `plan ${group.plan}`, showlegend: front.namesPlans }));

// What is drawn beside the points, and cannot be clicked.
function backdrop(x, y) {
  const through = (rows) => ({ x: rows.map((row) => row[x]), y: rows.map((row) => row[y]), hoverinfo: "skip", showlegend: true });
  const traces = [];
  if (byId("region").checked) {
    const look = { mode: "lines", fill: "toself", fillcolor: "#1f6fb233", line: { color: "#1f6fb288", width: 1 } };
    traces.push({ ...through(front.region), ...look, name: "true front" });
  }
  if (front.alternativeObjectives?.length > 1) {
    const marker = { size: 8, symbol: "circle-open", color: SHOWN_COLOUR };
    traces.push({ ...through(front.alternativeObjectives.slice(1)), mode: "markers", marker, name: "alternatives" });
  }
  return traces;
}

function planeView() {
  const [x, y] = [byId("across").selectedIndex, byId("up").selectedIndex];
  const trace = (chosen, marker) => ({ mode: "markers", x: valuesOf(chosen, x), y: valuesOf(chosen, y), marker, ...tagged(chosen) });
  return {
    all: byPlan((group) => trace(group.points, { size: 8, color: group.colour, symbol: group.symbol })),
    backdrop: () => backdrop(x, y),
    mark: (i) => trace([i], { size: 16, color: SHOWN_COLOUR, line: { color: "white", width: 2 } }),
    layout: { xaxis: axisOf(x), yaxis: axisOf(y), uirevision: `${x} ${y}` },
  };
}

function spaceView() {
  const trace = (chosen, marker) => {
    const [x, y, z] = columns.map((j) => valuesOf(chosen, j));
    return { type: "scatter3d", mode: "markers", x, y, z, marker, ...tagged(chosen) };
  };
  const [xaxis, yaxis, zaxis] = columns.map((j) => axisOf(j, verbatimInScene));
  const [x, y, z] = front.senses;
  const eye = { x: 1.65 * x * z, y: 1.35 * y * z, z: 0.9 }; // facing the front, which from the side is a thin band
  return {
    all: byPlan((group) => trace(group.points, { size: 4, color: group.colour, symbol: group.symbol })),
    mark: (i) => trace([i], { size: 9, color: SHOWN_COLOUR }),
    layout: {
      scene: { xaxis, yaxis, zaxis, aspectmode: "cube", camera: { eye, center: { x: 0, y: 0, z: -0.15 } } },
      margin: { l: 0, r: 0, t: 0, b: 0 },
      uirevision: "space",
    },
  };
}

function parallelView() {
  const positions = Array.from({ length: (columns.length - 1) * CLICKS_PER_SEGMENT + 1 }, (_, k) => k / CLICKS_PER_SEGMENT);
  const height = (row, at) => row[Math.floor(at)] * (1 - (at % 1)) + row[Math.ceil(at)] * (at % 1);
  // A null after each point's line keeps it apart from the next.
  const trace = (chosen, line) => ({
    mode: columns.length > 1 ? "lines" : "markers",
    x: chosen.flatMap(() => [...positions, null]),
    y: chosen.flatMap((i) => [...positions.map((at) => height(front.scaled[i], at)), null]),
    line,
    ...tagged(chosen.flatMap((i) => Array(positions.length + 1).fill(i))),
  });
  const end = (values, y) => columns.map((j) => ({ x: j, y, text: formatObjective(values[j], j), showarrow: false }));
  const still = { fixedrange: true, zeroline: false, showgrid: false, automargin: true };
  return {
    all: byPlan((group) => trace(group.points, { color: group.colour + (hasPlans ? "99" : "55"), width: 1 })),
    mark: (i) => trace([i], { color: SHOWN_COLOUR, width: 3.5 }),
    layout: {
      xaxis: { ...still, range: [-0.3, columns.length - 0.7], tickvals: columns, ticktext: front.labels.map((label) => wrapped(label, 16)) },
      yaxis: { ...still, range: [-0.09, 1.09], tickvals: [0, 1], ticktext: ["best", "worst"] },
      shapes: columns.map((j) => ({ type: "line", x0: j, x1: j, y0: 0, y1: 1, line: { color: "#444", width: 1 } })),
      annotations: [...end(ideal, -0.05), ...end(nadir, 1.05)],
    },
  };
}

function availableViews() {
  const plane = { "Two objectives": planeView };
  const parallel = { "Parallel coordinates": parallelView };
  if (columns.length < 3) return columns.length === 2 ? plane : parallel;
  const inSpace = columns.length === 3 && document.createElement("canvas").getContext("webgl");
  return { ...(inSpace ? { "3-D": spaceView } : {}), ...parallel, ...plane };
}

// Draws the chart with point `shown` marked, and returns a function that moves the mark.
function createChart(shown, onClick) {
  const chart = byId("chart");
  const views = availableViews();
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage"]] };
  let view;

  function draw() {
    const behind = view.backdrop?.() ?? [];
    const frame = { showlegend: front.namesPlans || behind.length > 0, hovermode: "closest", margin: { l: 60, r: 16, t: 24, b: 50 }, font: { size: 13 } };
    Plotly.react(chart, [...behind, ...view.all, { ...view.mark(shown), showlegend: false }], { ...frame, ...view.layout }, config);
  }

  function changeView() {
    const build = views[byId("view").value];
    byId("pair").hidden = build !== planeView;
    view = build();
    draw();
  }

  fillSelect(byId("view"), Object.keys(views));
  fillSelect(byId("across"), front.objectiveNames, 0);
  fillSelect(byId("up"), front.objectiveNames, 1);
  byId("views").hidden = columns.length < 3;
  byId("views").addEventListener("change", changeView);
  byId("region-switch").hidden = !front.region;
  byId("region").checked = front.showsRegion;
  byId("region").addEventListener("change", draw);
  changeView();
  chart.on("plotly_click", (event) => {
    const clicked = event.points[0].customdata;
    // A 3-D scene reports the click again from within each redraw, for as long as the button is down.
    if (clicked !== shown) setTimeout(onClick, 0, clicked);
  });
  return (point) => {
    shown = point;
    draw();
  };
}
