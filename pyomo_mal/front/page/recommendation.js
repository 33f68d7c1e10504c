// The first screen: what is recommended, why, what it takes, and how sure that is.

const MOST_KEY_VALUES = 6; // figures under "What it takes", before "and 5 more"
const NEARLY_ALL = 0.995; // a share that would be written as 100%
const NO_GAP = 1e-6; // of the ranges: a bound within the solver's tolerance is not worth a reader's time

// The end of the headline, and the sentence that explains it.
function reasonFor(front) {
  const { rule, values, order, objective, isWeighted } = front.reason;
  // Lists a phrase for each objective that was given a price or a target.
  function given(phrase) {
    return listed(objectives.flatMap((each, j) => (values[j] === null ? [] : [phrase(each, values[j])])));
  }
  if (!objectives.length)
    return ["which meets every constraint", "The model has no objective, so any such point will do."];
  switch (rule) {
    case "compromise": {
      const weights = isWeighted ? ", given the importance that each was assigned" : "";
      return ["the best balance", `No other point comes as close to the best of every objective at once${weights}.`];
    }
    case "knee":
      return ["where the trade-off turns", "It is where further gains start to cost far more than they bring."];
    case "best": {
      const { name } = objectives[objective];
      const sentence = objectives.length > 1 ? `${name} was put first.` : "The solve had no other objective.";
      return [`with the ${best(objectives[objective])} ${name}`, sentence];
    }
    case "priced": {
      const prices = given((each, price) => `${formatNumber(price)} per ${oneUnitOf(each)}`);
      return ["the best at the given prices", `It has the best total${prices ? ` at ${prices}` : ""}.`];
    }
    case "lexicographic": {
      const names = order.map((j) => objectives[j].name).join(", then ");
      return [
        "the best in order of priority",
        `The objectives were taken in turn, each within what it may lose: ${names}.`,
      ];
    }
    case "aspirations": {
      const targets = given(
        (each, value) => `${each.name} at ${each.sense > 0 ? "most" : "least"} ${amountOf(each, value)}`,
      );
      const shortfall = (each, j) => each.sense * (each.of(front.recommended) - values[j]);
      const misses = (each, j) =>
        values[j] !== null && shortfall(each, j) > SAME_VALUE * Math.max(Math.abs(values[j]), each.spread);
      if (objectives.some(misses)) return ["the nearest to the targets", `No point meets the targets: ${targets}.`];
      return ["the best that meets the targets", `The targets were ${targets}.`];
    }
    case "only":
      return [
        "the only one in this report",
        "The solve gave this one point, so there is no other to weigh it against.",
      ];
    default:
      return ["the analyst's choice", "It is the point that was selected when this report was written."];
  }
}

// The points of the front that are best and worst in an objective.
function endsOf(front, objective) {
  const minimised = (point) => objective.sense * objective.of(point);
  return [lowest(front.points, minimised), lowest(front.points, (point) => -minimised(point))];
}

// With many objectives: the one in which the point does worst.
function weakestSide(point) {
  const shares = objectives.flatMap((objective) => {
    const [bestEnd, worstEnd] = endsOf(point.front, objective);
    const span = gain(objective, worstEnd, bestEnd);
    return span ? [{ objective, share: gain(objective, worstEnd, point) / span }] : [];
  });
  if (!shares.length) return [];
  const { objective, share } = lowest(shares, (each) => each.share);
  return [
    make(
      "p",
      `It is weakest in ${objective.name}, where it gets ${formatShare(share)} of the way from the worst to the best.`,
    ),
  ];
}

// With two: what the point gains over each end, and what it gives up for that.
function againstTheEnds(point) {
  return objectives.flatMap((own, j) => {
    const [end] = endsOf(point.front, own);
    const other = objectives[1 - j];
    if (!(gain(other, end, point) > 0 && gain(own, end, point) < 0)) return [];
    function change(objective) {
      const share = shareChanged(objective.of(end), objective.of(point));
      if (!(Math.abs(share) < NEARLY_ALL)) return difference(objective, end, point);
      return `${formatShare(Math.abs(share))} ${share < 0 ? "less" : "more"} ${objective.name}`;
    }
    return [
      make(
        "p",
        "Against the ",
        pointLink(end, `${best(own)} ${own.name}`),
        `, it has ${change(other)} for ${change(own)}.`,
      ),
    ];
  });
}

// A value on the scale from the front's best to its worst, which link to those points.
function tile(objective, point) {
  const value = objective.of(point);
  const ends = endsOf(point.front, objective);
  const [bestValue, worstValue] = ends.map(objective.of);
  const { brief } = objective;
  const figure = make("div.figure", brief(value), " ", make("small", objective.unit));
  if (!gain(objective, ends[1], ends[0])) return make("div.tile", make("div.name", objective.name), figure);
  const mark = make("span.mark");
  mark.style.left = `${(100 * (value - bestValue)) / (worstValue - bestValue)}%`;
  const bestLink = pointLink(ends[0], `best ${brief(bestValue)}`, objective.name);
  bestLink.setAttribute("aria-label", `best ${objective.name}: ${brief(bestValue)}`);
  const scale = make("div.ends", bestLink, make("span", `worst ${brief(worstValue)}`));
  return make("div.tile", make("div.name", objective.name), figure, make("div.track", mark), scale);
}

// The recorded quantities, then the variables of the smallest components, which tend to be the decisions proper.
// What is the same at every point, such as a recorded price, comes last.
function keyValues(point) {
  const { front } = point;
  const discrete = new Set(front.discrete);
  const isBrief = ({ columns }) => columns.length <= 2 * MOST_KEY_VALUES;
  const components = componentsOf(front).filter(isBrief);
  const values = point.values();
  const columns = components.flatMap((component) => component.columns).filter((j) => !discrete.has(j) && values[j]);
  if (!columns.length) return [];
  const varies = (j) => front.points.some((other) => !areSame(other.values()[j], values[j]));
  const entryOf = (j) => entry(front.names[j], formatBriefly(values[j], 4));
  return [cutShort("div.entries", withFirst(columns, varies), MOST_KEY_VALUES, entryOf)];
}

function whatItTakes(point) {
  return [...(point.front.discrete.length ? [planOf(point)] : []), ...keyValues(point)];
}

function howSure(point) {
  const { front } = point;
  const [, , pointGap] = rowOf(point, "accuracy");
  const [gap] = extent([pointGap, front.gap ?? NaN]); // the tighter bound, or Infinity if there is none
  const bound = (share) => formatShare(roundTowards(share, 1, 2));
  const measure = front.count > 1 ? "its range" : "its values";
  const verdict = (kind, word, sentence) => make("p", make(`b.verdict.${kind}`, word), ` ${sentence}`);
  if (!objectives.length) return [verdict("gain", "Checked.", "The point was put into every constraint of the model.")];

  const lines = [];
  const claim = `Nothing that the model allows is better${objectives.length > 1 ? " in every objective at once" : ""}`;
  const margin = gap > NO_GAP ? ` by more than ${bound(gap)} of ${measure}` : "";
  if (front.isRelaxed)
    lines.push(verdict("loss", "Only an estimate.", "Whole-number decisions were allowed to be fractions."));
  if (front.isProven) lines.push(verdict("gain", "Proven.", `${claim}${Number.isFinite(gap) ? margin : ""}.`));
  else if (gap < 1) lines.push(verdict("caution", "Proven within a margin.", `${claim}${margin}.`));
  else lines.push(verdict("caution", "Not proven.", "It is the best that the search found. Better points may exist."));

  if (front.count === 1) return lines;
  if (front.isComplete && (front.hasPlans || front.discrete.length))
    lines.push(make("p", "No worthwhile point is missing."));
  else if (front.gap !== null && front.gap < 1) {
    const within = bound(Math.max(front.gap, NO_GAP));
    lines.push(
      make("p", `Anything else that is possible is matched by a point here, to within ${within} of each range.`),
    );
  } else if (gap < 1) lines.push(make("p", "Other trade-offs than these may exist."));
  return lines;
}

function introduction() {
  if (points.length === 1) return "";
  const cases = isComparison ? `${counted(fronts.length, "case")}, ` : "";
  const another = isComparison ? "another of its case" : "another";
  const meaning = `Each point is a complete solution. What it gains over ${another}, it pays for elsewhere.`;
  return `${cases}${counted(points.length, "point")}. ${meaning}`;
}

function drawComparison() {
  const cellsOf = (front) => {
    const swatch = make("span.swatch");
    swatch.style.background = report.looks[front.number].colour;
    const own = front.points.filter(qualifies).length;
    const withChange = (objective) => {
      const first = objective.of(fronts[0].recommended);
      const value = objective.of(front.recommended);
      return [objective.format(value), make("div.hint", changeMark(first, value, objective.sense))];
    };
    return [
      [swatch, pointLink(front.recommended, front.name, front.number)],
      ...objectives.map(withChange),
      state.limits.size ? `${formatCount(own)} of ${formatCount(front.count)}` : formatCount(own),
      formatShare(report.undominated[front.number]),
    ];
  };
  const headings = [
    "Case",
    ...objectives.map(({ label }) => label),
    state.limits.size ? "Points within your limits" : "Points",
    "Beaten by no other case",
  ];
  drawTable(byId("front-table"), {
    headings,
    items: fronts,
    cellsOf,
    isStacked: true,
    isCurrent: (front) => front === state.shown.front,
  });
}

let recommendedNow; // the point that the first screen was last drawn for

function drawRecommendation() {
  byId("comparison").hidden = !isComparison;
  if (isComparison) drawComparison();
  const point = state.shown.front.recommended;
  if (point === recommendedNow) return;
  recommendedNow = point;
  const [headline, sentence] = reasonFor(point.front);
  byId("introduction").textContent = introduction();
  fill(byId("headline"), star(), ` Recommended: ${nameOf(point)}, ${headline}`);
  fill(
    byId("tiles"),
    objectives.map((objective) => tile(objective, point)),
  );
  fill(byId("why"), make("p", sentence), objectives.length === 2 ? againstTheEnds(point) : weakestSide(point));
  fill(byId("what"), whatItTakes(point));
  byId("what-pane").hidden = !byId("what").hasChildNodes();
  fill(byId("how-sure"), howSure(point));
}
