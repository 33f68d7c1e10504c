// The chart's views. Each gives Plotly's layout, a trace through any points, and the limits that a dragged box means.

const CLICKS_PER_SEGMENT = 4; // Plotly finds a line only at its vertices
const NARROW_AXIS = 75; // pixels of room for an axis, below which its figures take two lines
const NARROWEST_AXIS = 52; // below which its name is turned
const NARROW_NAME = 10; // letters that always stay on one line
const LETTER_WIDTH = 8; // pixels
const GRID = "#e9edf1";

// Plotly reads a few HTML tags in its texts.
const verbatim = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
// A 3-D scene reads the tags too but decodes no entities, so look-alikes stand in.
const verbatimInScene = (text) => text.replaceAll("<", "‹").replaceAll(">", "›");

// Breaks a text into lines of at most `width` letters, at spaces where there are any.
function wrapped(text, width, escape = verbatim) {
  return (text.match(new RegExp(`.{1,${width}}(?= |$)|.{${width}}`, "gu")) ?? []).map(escape).join("<br>");
}

function axisOf(quantity, escape = verbatim) {
  const direction = quantity.sense ? `, ${better(quantity)} is better` : "";
  const title = { text: wrapped(quantity.label + direction, 44, escape), standoff: 10 };
  const size = Math.max(Math.abs(quantity.least), Math.abs(quantity.greatest));
  const exponentformat = size >= 1e5 && size < 1e13 ? "B" : "e";
  return {
    title,
    exponentformat,
    separatethousands: true,
    automargin: true,
    zeroline: false,
    gridcolor: GRID,
    fixedrange: true,
  };
}

// What a trace needs so that its points have tooltips and can be clicked.
function tagged(some) {
  const inView = quantitiesInView();
  function tooltip(point) {
    const lines = inView.map((quantity) => `${quantity.name}: ${amountOf(quantity, quantity.of(point))}`);
    return [titleOf(point), ...lines].map(verbatim).join("<br>");
  }
  // A line repeats its point at each vertex, and each step draws the chart anew, so the texts are kept.
  for (const point of some) {
    if (point.tooltip?.quantities !== inView.length)
      point.tooltip = { text: tooltip(point), quantities: inView.length };
  }
  return { customdata: some.map(keyOf), hovertext: some.map((point) => point.tooltip.text), hoverinfo: "text" };
}

// The quantities across and up.
function planeAxes() {
  const offered = quantitiesInView();
  const chosen = (key, usual) => offered.find(({ name }) => name === state[key]) ?? offered[usual] ?? offered[0];
  return [chosen("across", 0), chosen("up", 1)];
}

// The dashed lines of a quantity's limits. The quantity lies on `axis`, which is "x" or "y".
function limitLines(quantity, axis) {
  const isInView = (value) => quantity.least <= value && value <= quantity.greatest;
  const upright = (x) => ({ x0: x, x1: x, yref: "paper", y0: 0, y1: 1 });
  const level = (y) => ({ y0: y, y1: y, xref: "paper", x0: 0, x1: 1 });
  const places = Object.values(limitOf(quantity))
    .filter(isInView)
    .map(axis === "x" ? upright : level);
  return places.map((place) => ({ type: "line", ...place, line: { color: "#5b6875", width: 1, dash: "dash" } }));
}

// Of three objectives, the one that has no axis is shown by colour, unless the colours tell fronts apart.
function shadedObjective(across, up) {
  if (objectives.length !== 3 || isComparison) return undefined;
  const others = objectives.filter((each) => each !== across && each !== up);
  return others.length === 1 && others[0].spread ? others[0] : undefined;
}

function planeView() {
  const [across, up] = planeAxes();
  return {
    shaded: shadedObjective(across, up),
    trace: (some, marker) => ({ mode: "markers", x: some.map(across.of), y: some.map(up.of), marker, ...tagged(some) }),
    layout: { xaxis: axisOf(across), yaxis: axisOf(up), shapes: [...limitLines(across, "x"), ...limitLines(up, "y")] },
    limitsIn: ({ x, y }) => [
      [across, extent(x)],
      [up, extent(y)],
    ],
    dragHint: "Drag a box to set limits.",
  };
}

function spaceView() {
  const [xaxis, yaxis, zaxis] = objectives.map((objective) => axisOf(objective, verbatimInScene));
  const [xSense, ySense, zSense] = objectives.map(({ sense }) => sense);
  // The eye faces the front, which from the side is a thin band.
  const eye = { x: 1.65 * xSense * zSense, y: 1.35 * ySense * zSense, z: 0.9 };
  function trace(some, marker) {
    const [x, y, z] = objectives.map(({ of }) => some.map(of));
    const symbol = marker.symbol === "star" ? "diamond" : marker.symbol;
    return {
      type: "scatter3d",
      mode: "markers",
      x,
      y,
      z,
      marker: { ...marker, symbol, size: marker.size / 2 },
      ...tagged(some),
    };
  }
  const scene = {
    xaxis,
    yaxis,
    zaxis,
    aspectmode: "cube",
    dragmode: "turntable",
    camera: { eye, center: { x: 0, y: 0, z: -0.15 } },
  };
  return {
    trace,
    layout: { scene, margin: { l: 0, r: 0, t: 0, b: 0 }, uirevision: "space" },
    dragHint: "Drag to turn it.",
  };
}

// One axis of parallel coordinates. `heightOf` maps a value to 0 at the bottom and 1 at the top, where the best is.
function parallelAxis(quantity, drawn) {
  const [least, greatest] = extent(drawn.map(quantity.of));
  const [bottom, top] = quantity.sense > 0 ? [greatest, least] : [least, greatest];
  const heightOf = (value) => (quantity.spread && top !== bottom ? (value - bottom) / (top - bottom) : 0.5);
  return { quantity, bottom, top, heightOf };
}

// A line for each point, through its heights on the axes.
function parallelTrace(axes, some, line) {
  const places = range((axes.length - 1) * CLICKS_PER_SEGMENT + 1).map((k) => k / CLICKS_PER_SEGMENT);
  function heights(point) {
    const onAxes = axes.map(({ quantity, heightOf }) => heightOf(quantity.of(point)));
    return places.map((at) => {
      const share = at % 1; // of the way to the next axis
      return (1 - share) * onAxes[Math.floor(at)] + share * onAxes[Math.ceil(at)];
    });
  }
  // A null after each point's line keeps it apart from the next. Without markers, Plotly would let no box be dragged.
  return {
    mode: "lines+markers",
    x: some.flatMap(() => [...places, null]),
    y: some.flatMap((point) => [...heights(point), null]),
    line,
    marker: { opacity: 0, maxdisplayed: 1 },
    ...tagged(some.flatMap((point) => Array(places.length + 1).fill(point))),
  };
}

// The axes as upright lines, each with a band for what its limits allow.
function parallelShapes(axes) {
  const upright = (x, y0, y1, line) => ({ type: "line", x0: x, x1: x, y0, y1, line });
  return axes.flatMap(({ quantity, heightOf }, x) => {
    const axis = upright(x, 0, 1, { color: "#5b6875", width: 1 });
    if (!state.limits.has(quantity)) return [axis];
    const [y0, y1] = Object.values(limitOf(quantity)).map((value) => Math.min(Math.max(heightOf(value), 0), 1));
    return [axis, upright(x, y0, y1, { color: "#1c273344", width: 10 })];
  });
}

function parallelLayout(axes) {
  const room = byId("chart").clientWidth / axes.length;
  const isNarrow = room < NARROW_AXIS;
  const font = { size: isNarrow ? 10 : 12 };
  // A figure that is wider than its room would lose its first digit at the edge of the chart.
  function figure(quantity, value) {
    return isNarrow ? quantity.brief(value).replace(/ (?=\p{L})/u, "<br>") : quantity.brief(value);
  }
  const ends = axes.flatMap(({ bottom, top, quantity }, x) => {
    const label = (value, y, yanchor) => ({ x, y, yanchor, text: figure(quantity, value), showarrow: false, font });
    return [label(bottom, 0, "top"), label(top, 1, "bottom")];
  });
  const letters = Math.max(NARROW_NAME, Math.floor(room / LETTER_WIDTH));
  const ticktext = axes.map(({ quantity: { name, unitBesideName } }) => {
    const lines = unitBesideName ? [name, `(${unitBesideName})`] : [name];
    return lines.map((text) => wrapped(text, letters)).join("<br>");
  });
  const ticks = { ticktext, tickfont: font, tickangle: room < NARROWEST_AXIS ? -90 : 0, ticklabeloverflow: "allow" };
  const still = { fixedrange: true, zeroline: false, showgrid: false, automargin: true };
  return {
    xaxis: { ...still, range: [-0.5, axes.length - 0.5], tickvals: range(axes.length), ...ticks },
    yaxis: { ...still, range: isNarrow ? [-0.15, 1.15] : [-0.08, 1.08], showticklabels: false },
    margin: { l: 0, r: 0, t: 4, b: 30 },
    shapes: parallelShapes(axes),
    annotations: ends,
  };
}

// Parallel coordinates, with the best of each objective at the top.
function linesView(drawn) {
  const axes = quantitiesInView().map((quantity) => parallelAxis(quantity, drawn));
  // A box limits the axes that it crosses, or else the nearest one.
  function limitsIn({ x, y }) {
    const [left, right] = extent(x);
    const crossed = axes.filter((_, at) => left <= at && at <= right);
    const chosen = crossed.length ? crossed : [lowest(axes, (_, at) => Math.abs(at - (left + right) / 2))];
    return chosen.map(({ quantity, bottom, top }) => [
      quantity,
      extent(y.map((height) => bottom + height * (top - bottom))),
    ]);
  }
  return {
    trace: (some, marker, line) => parallelTrace(axes, some, line),
    layout: parallelLayout(axes),
    limitsIn,
    meaning: "Each line is a point, and higher is better in each objective.",
    dragHint: "Drag along an axis to set a limit.",
  };
}

const hasWebGl = once(() =>
  Boolean(window.WebGLRenderingContext && document.createElement("canvas").getContext("webgl")),
);

// By their keys in the address. The first is the usual one.
function availableViews() {
  const plane = { key: "plane", label: "Two at a time", build: planeView };
  const lines = { key: "lines", label: "All at once", build: linesView };
  const space = { key: "space", label: "3-D", build: spaceView };
  if (objectives.length === 3) return [plane, lines, space];
  if (objectives.length > 3) return [lines, plane];
  return quantitiesInView().length > 2 ? [plane, lines] : [plane];
}
