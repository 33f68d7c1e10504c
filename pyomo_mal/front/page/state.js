// What the reader has chosen. It lives in the address, so that reloading, going back and sharing a link all keep it.

// Controls that hold one word or name, under its key in the address.
const SETTINGS = ["currency", "view", "across", "up", "along", "zoom", "region", "alternative", "search"];

// `shown` is the point in view, and `other` the one that the reader has set beside it.
// `limits` maps a quantity to its {least, greatest}, which may be infinite, and `prices` an objective to its price.
const state = { shown: null, other: null, limits: new Map(), prices: new Map() };
const NO_LIMIT = { least: -Infinity, greatest: Infinity };

const keyOf = (point) => (isComparison ? `${point.front.number}.${point.index}` : `${point.index}`);

function readAddress() {
  const entries = new URLSearchParams(location.hash.slice(1));
  const pointAt = (key) => points.find((point) => keyOf(point) === entries.get(key));
  state.shown = pointAt("point") ?? fronts[0].recommended;
  state.other = pointAt("against");
  for (const key of SETTINGS) state[key] = entries.get(key) ?? "";
  state.limits.clear();
  state.prices.clear();
  for (const [key, text] of entries) {
    const match = /^(least|greatest|price)\.(.*)$/s.exec(key);
    if (!match || !text.trim()) continue;
    const [, kind, name] = match;
    const quantity = quantityNamed(name);
    const value = Number(text);
    if (!quantity || !Number.isFinite(value)) continue;
    if (kind !== "price") setLimit(quantity, { [kind]: value });
    else if (quantity.sense && value >= 0) state.prices.set(quantity, value);
  }
}

function address() {
  const entries = new URLSearchParams({ point: keyOf(state.shown) });
  if (state.other) entries.set("against", keyOf(state.other));
  for (const [quantity, limit] of state.limits) {
    for (const [side, value] of Object.entries(limit)) {
      if (Number.isFinite(value)) entries.set(`${side}.${quantity.name}`, value);
    }
  }
  for (const [objective, price] of state.prices) entries.set(`price.${objective.name}`, price);
  for (const key of SETTINGS) {
    if (state[key]) entries.set(key, state[key]);
  }
  return `#${entries}`;
}

const limitOf = (quantity) => state.limits.get(quantity) ?? NO_LIMIT;

function setLimit(quantity, sides) {
  const limit = { ...limitOf(quantity), ...sides };
  if (Object.values(limit).some(Number.isFinite)) state.limits.set(quantity, limit);
  else state.limits.delete(quantity);
}

let lastControl = null;

// Records the state and draws it. A run of changes by one `control`, such as a slider, is one step of the history.
function commit(control = null) {
  const isSameStep = (control !== null && control === lastControl) || address() === location.hash;
  lastControl = control;
  try {
    if (isSameStep) history.replaceState(null, "", address());
    else history.pushState(null, "", address());
  } catch {
    // A sandboxed frame has no address of its own, and Safari refuses quick runs of changes. The page works on.
  }
  redraw();
}

function show(point, control) {
  state.shown = point;
  commit(control);
}

function setSetting(key, value, control) {
  state[key] = value;
  commit(control);
}

addEventListener("popstate", () => {
  lastControl = null;
  document.activeElement?.blur(); // a field is not drawn anew while it is being typed in
  readAddress();
  redraw();
});
