// The shown point: how it compares with the recommended one, and the trades that lead to its neighbours.

// To the next point within the limits, or for −1 to the one before. Undefined at an end.
function neighbour(direction) {
  const ahead = points.filter(
    (point) => point.front === state.shown.front && direction * (point.index - state.shown.index) > 0,
  );
  return (direction > 0 ? ahead : ahead.reverse()).find(qualifies);
}

function stepAlong(direction) {
  const point = neighbour(direction);
  if (point) show(point, "stepping");
}

// Only a step to another point is quoted, since that is known to exist. A slope may promise what cannot be had.
function trade(objective) {
  const from = state.shown;
  const to = stepFrom(from, objective, from.front.points.filter(qualifies));
  const wish = `${better(objective)} ${objective.name}`;
  if (!to) {
    const isLimited = Boolean(stepFrom(from, objective, from.front.points));
    return make("li.hint", `No point${isLimited ? " within your limits" : ""} has ${wish}.`);
  }
  const others = objectives.filter((other) => other !== objective);
  const gains = others.filter((other) => gain(other, from, to) > 0);
  const losses = others.filter((other) => gain(other, from, to) < 0);
  const phrases = (some) => listed(some.map((each) => difference(each, from, to)));
  const gained = make("b", difference(objective, from, to));
  const lines = [];
  if (losses.length === 1 && !gains.length) {
    lines.push(make("div", gained, ` for ${phrases(losses)}: ${rateOfStep(objective, losses[0], from, to)}.`));
  } else {
    lines.push(make("div", gained, "."));
    if (losses.length) lines.push(make("div", make("span.loss", "It costs"), ` ${phrases(losses)}.`));
    if (gains.length) lines.push(make("div", make("span.gain", "It also brings"), ` ${phrases(gains)}.`));
  }
  const plan = to.plan !== from.plan && make("div.hint", `It takes plan ${to.plan}: ${planChanges(from, to)}.`);
  const heading = pointLink(to, `${capitalised(wish)}: point ${to.index}`, objective.name);
  return make("li", heading, lines, plan);
}

// In money per unit, whichever of the two is gained.
function rateOfStep(gained, lost, from, to) {
  const paid = gained === currency() ? gained : lost;
  const per = paid === gained ? lost : gained;
  const rate = Math.abs(gain(paid, from, to) / gain(per, from, to));
  return `${formatBriefly(rate)} ${paid.unit || paid.name} per ${per.unitBesideName || oneUnitOf(per)}`;
}

function drawBar() {
  const { shown } = state;
  byId("choice").hidden = points.length === 1;
  byId("shown-name").textContent = capitalised(nameOf(shown));
  byId("previous").setAttribute("aria-disabled", !neighbour(-1));
  byId("next").setAttribute("aria-disabled", !neighbour(1));
  fill(byId("to-recommended"), star(), ` Recommended: ${shown.front.recommended.index}`);
  byId("to-recommended").setAttribute("aria-pressed", isRecommended(shown));
}

function drawPoint() {
  const { shown } = state;
  const { recommended } = shown.front;
  const badges = [
    isRecommended(shown) && make("span.badge", star(), " recommended"),
    !qualifies(shown) && make("span.badge.outside", "outside your limits"),
  ];
  fill(byId("point"), titleOf(shown), " ", ...badges);
  // The change stands under the value, since the pane is too narrow for two long figures side by side.
  function cellsOf({ label, of, format, sense }) {
    return [label, [format(of(shown)), make("div.hint", changeMark(of(recommended), of(shown), sense))]];
  }
  drawTable(byId("point-values"), {
    headings: ["", isRecommended(shown) ? "Value" : ["Value, and change from ", star()]],
    items: quantitiesInView(),
    rowsAtFirst: Infinity,
    cellsOf,
  });
  byId("trades-pane").hidden = shown.front.count === 1;
  fill(byId("trades"), objectives.map(trade));
  byId("copied").textContent = "";
}

byId("previous").addEventListener("click", () => stepAlong(-1));
byId("next").addEventListener("click", () => stepAlong(1));
byId("to-recommended").addEventListener("click", () => show(state.shown.front.recommended));
