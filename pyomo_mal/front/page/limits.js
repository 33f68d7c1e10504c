// Limits on objectives, recorded quantities and variables, each by a slider and two fields.

const SLIDER_STEPS = 200;
const RECORDED_AT_FIRST = 3; // that have a slider before the reader asks for one
const MOST_OFFERED = 500; // in the list of quantities to add; the search finds any other
const SIDES = { least: { direction: -1, words: "at least" }, greatest: { direction: 1, words: "at most" } };

// The first recorded quantities that vary. Of an indexed one, a few members would be an arbitrary sample: all or none.
function recordedAtFirst() {
  const chosen = [];
  for (const names of groupBy(recordedNames, (name) => splitName(name).component).values()) {
    if (chosen.length + names.length > RECORDED_AT_FIRST) continue;
    const members = names.map(quantityNamed);
    if (points.length === 1 || members.some(({ spread }) => spread > 0)) chosen.push(...members);
  }
  return chosen;
}

const addedQuantities = new Set(recordedAtFirst());

// The quantities that have a slider, an axis and a column.
function quantitiesInView() {
  for (const quantity of state.limits.keys()) addedQuantities.add(quantity);
  return [...new Set([...objectives, ...addedQuantities])];
}

function addLimitOn(name) {
  addedQuantities.add(quantityNamed(name));
  redraw();
  byId("limits").lastElementChild.querySelector("input[type=text]").focus();
}

// A limit from a slider or the mouse has no more digits than those can mean.
function roundedLimit(quantity, side, value) {
  return roundTowards(value, SIDES[side].direction, digitsFor(value, quantity.spread) - 1);
}

// A field that calls `onNumber` with what was typed, or with undefined when it is emptied. It says so in `message`
// if that is no number, or if `complaintAbout` it has anything to say. Returns the field and the function that sets it.
function numberField(label, unitOf, message, onNumber, complaintAbout = () => "") {
  const field = withAttributes(make("input"), {
    type: "text",
    autocomplete: "off",
    spellcheck: false,
    "aria-label": label,
  });
  let current;
  function complain(complaint) {
    field.setAttribute("aria-invalid", Boolean(complaint));
    message.textContent = complaint;
  }
  field.addEventListener("input", () => {
    const typed = field.value.trim();
    const value = typed ? readNumber(typed, unitOf()) : undefined;
    const ifNoNumber = `“${typed}” is not a number. Write it like ${formatNumber(25.5)} or 5k.`;
    const complaint = Number.isNaN(value) ? ifNoNumber : complaintAbout(value);
    complain(complaint);
    current = complaint ? undefined : value;
    onNumber(current);
  });
  function set(value) {
    const isBeingTyped = document.activeElement === field || field.getAttribute("aria-invalid") === "true";
    if (isBeingTyped && value === current) return;
    if (field.getAttribute("aria-invalid") === "true") complain("");
    current = value;
    field.value = value === undefined ? "" : formatForField(value);
  }
  field.addEventListener("blur", () => setTimeout(() => set(current)));
  return [field, set];
}

// The slider and the field of one side. At its outer end the slider sets no limit.
function sideControls(quantity, side, message) {
  const label = `${quantity.name} ${SIDES[side].words}`;
  const outerEnd = side === "least" ? 0 : SLIDER_STEPS;
  function change(value, control) {
    setLimit(quantity, { [side]: value ?? NO_LIMIT[side] });
    followWishes(control);
  }
  const slider = withAttributes(make("input"), {
    type: "range",
    min: 0,
    max: SLIDER_STEPS,
    autocomplete: "off",
    "aria-label": `${label}, slider`,
  });
  let slidTo; // the limit that the slider itself last set
  slider.addEventListener("input", () => {
    const value = quantity.least + (quantity.spread * slider.valueAsNumber) / SLIDER_STEPS;
    slidTo = slider.valueAsNumber === outerEnd ? NO_LIMIT[side] : roundedLimit(quantity, side, value);
    change(slidTo, slider);
  });
  const [field, setField] = numberField(
    label,
    () => quantity.unit,
    message,
    (value) => change(value, field),
  );
  field.placeholder = SIDES[side].words;
  function draw() {
    const value = limitOf(quantity)[side];
    const isSet = Number.isFinite(value);
    // Moving the thumb to the rounded limit would undo a step of the arrow keys.
    if (value !== slidTo) {
      slider.value = isSet ? (SLIDER_STEPS * (value - quantity.least)) / quantity.spread : outerEnd;
      slidTo = undefined;
    }
    slider.setAttribute("aria-valuetext", isSet ? amountOf(quantity, value) : "no limit");
    slider.parentElement.style.setProperty(`--${side}`, slider.valueAsNumber / SLIDER_STEPS);
    setField(isSet ? value : undefined);
  }
  return { slider, field, draw };
}

const limitControls = new Map();

function addControls(quantity) {
  const message = withAttributes(make("p.complaint"), { role: "alert" });
  const sides = Object.keys(SIDES).map((side) => sideControls(quantity, side, message));
  const sliders = make(
    "div.sliders",
    sides.map(({ slider }) => slider),
  );
  sliders.hidden = !quantity.spread;
  const name = make("div", make("b", quantity.name), " ", make("span.hint", quantity.unitBesideName));
  byId("limits").append(
    make(
      "div.limit",
      name,
      sliders,
      make(
        "div.fields",
        sides.map(({ field }) => field),
      ),
      message,
    ),
  );
  limitControls.set(quantity, sides);
}

// The limits that this point misses, each moved just far enough.
function loosenedFor(point) {
  return missedBy(point).map((quantity) => {
    const value = quantity.of(point);
    const passed = Object.keys(SIDES).filter((side) => SIDES[side].direction * (value - limitOf(quantity)[side]) > 0);
    const moved = (side) => roundTowards(value, SIDES[side].direction, digitsFor(value, quantity.spread));
    return [quantity, Object.fromEntries(passed.map((side) => [side, moved(side)]))];
  });
}

function wayOut(point) {
  const loosened = loosenedFor(point);
  function loosen() {
    for (const [quantity, sides] of loosened) setLimit(quantity, sides);
    show(point);
    byId("chart").focus({ preventScroll: true });
  }
  const words = listed(loosened.map(([quantity, sides]) => limitInWords(quantity, sides)));
  return make("li", link(`Allow ${words}`, loosen), `, for ${nameOf(point)}`);
}

function whatMustGive() {
  const ways = make("ul", waysOut().map(wayOut));
  return [make("b", "No point meets all your limits."), " One of these would have to give:", ways];
}

function drawLimits() {
  for (const quantity of quantitiesInView()) {
    if (!limitControls.has(quantity)) addControls(quantity);
    for (const side of limitControls.get(quantity)) side.draw();
  }
  const left = points.filter(qualifies).length;
  const limits = listed([...state.limits].map(([quantity, limit]) => limitInWords(quantity, limit)));
  const count = `${formatCount(left)} of ${counted(points.length, "point")} ${left === 1 ? "has" : "have"} ${limits}.`;
  byId("qualifying").textContent = state.limits.size
    ? count
    : "Say what you can accept, and the other points drop out.";
  byId("clear-limits").hidden = !state.limits.size;
  fill(byId("none-left"), left ? [] : whatMustGive());

  const offered = recordedNames.filter((name) => !limitControls.has(quantities.get(name))).slice(0, MOST_OFFERED);
  fillSelect(byId("add-limit"), ["Add a limit on…", ...offered], 0);
  byId("add-limit").hidden = !offered.length;
}

byId("add-limit").addEventListener("change", ({ target }) => addLimitOn(target.selectedOptions[0].textContent));
byId("clear-limits").addEventListener("click", () => {
  state.limits.clear();
  followWishes();
  byId("limits").querySelector("input:not([type=range])").focus({ preventScroll: true });
});
