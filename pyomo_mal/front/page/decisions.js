// The discrete decisions of solutions in words: what is switched on, what is shared, and what changes.

const MOST_CHIPS = 12; // members of a component, before "and 5 more"
const MOST_LINES = 4; // components, likewise
const MOST_CHANGES = 4; // in a sentence

// The front's discrete variables, each with its column, its component, and whether it is a matter of yes or no.
function decisionsOf(front) {
  if (front.decisions) return front.decisions;
  const solutions = [...front.points, ...(front.alternatives?.solutions ?? [])];
  const isZeroOrOne = ({ j }) =>
    solutions.every((solution) => solution.values()[j] === 0 || solution.values()[j] === 1);
  front.decisions = front.discrete.map((j) => ({ j, name: front.names[j], ...splitName(front.names[j]) }));
  for (const members of groupBy(front.decisions, ({ component }) => component).values()) {
    const isSwitch = members.every(isZeroOrOne);
    for (const decision of members) decision.isSwitch = isSwitch;
  }
  return front.decisions;
}

// A list that shows its first entries, and the rest on request.
function cutShort(tag, items, most, elementOf) {
  const list = make(tag, items.slice(0, most).map(elementOf));
  if (items.length > most) {
    const showMore = () => {
      const longer = cutShort(tag, items, most + ROWS_PER_CLICK, elementOf);
      list.replaceWith(withAttributes(longer, { tabindex: -1 }));
      longer.focus({ preventScroll: true });
    };
    list.append(link(`and ${formatCount(items.length - most)} more`, showMore));
  }
  return list;
}

// A line for each component, with a chip for each of its members. `remarkOf` adds to a chip's text.
function chips(decisions, remarkOf = () => "") {
  const chip = (decision) => make("span.chip", `${decision.index}${remarkOf(decision)}`.trim() || "yes");
  const line = ([component, members]) =>
    make("div.chips", make("span.component", component), cutShort("span", members, MOST_CHIPS, chip));
  return cutShort("div", [...groupBy(decisions, ({ component }) => component)], MOST_LINES, line);
}

// A remark for `chips`: the value of a decision that is no matter of yes or no.
const countIn = (solution) => (decision) =>
  decision.isSwitch ? "" : ` = ${formatNumber(solution.values()[decision.j])}`;

// What is switched on in a solution, and its counts that are not zero.
function planOf(solution) {
  const taken = decisionsOf(solution.front).filter(({ j }) => solution.values()[j] !== 0);
  return taken.length ? chips(taken, countIn(solution)) : make("span.hint", "Nothing is switched on.");
}

// The decisions that are taken in all of these solutions of one front, in none, and in some.
function whatIsShared(solutions) {
  const rows = solutions.map((solution) => solution.values());
  function kindOf({ j }) {
    if (rows.some((row) => row[j] !== rows[0][j])) return "some";
    return rows[0][j] === 0 ? "none" : "all";
  }
  const kinds = groupBy(decisionsOf(solutions[0].front), kindOf);
  function howOften({ j, isSwitch }) {
    const values = rows.map((row) => row[j]);
    if (isSwitch) return ` (in ${values.filter(Boolean).length})`;
    return ` = ${extent(values)
      .map((value) => formatNumber(value))
      .join(" to ")}`;
  }
  function pane(kind, heading, remarkOf) {
    const content = kinds.has(kind) ? chips(kinds.get(kind), remarkOf) : make("span.hint", "Nothing");
    return make(`div.in-${kind}`, make("h4", heading), content);
  }
  const all = pane("all", `In all ${formatCount(rows.length)}`, countIn(solutions[0]));
  return make("div.columns.shares", all, pane("none", "In none"), pane("some", "A matter of choice", howOften));
}

// "open[3] on, open[5] off and trucks from 2 to 5".
function planChanges(from, to) {
  const changed = decisionsOf(from.front).filter(({ j }) => from.values()[j] !== to.values()[j]);
  const phrases = changed.slice(0, MOST_CHANGES).map(({ j, name, isSwitch }) => {
    const before = from.values()[j];
    const after = to.values()[j];
    if (isSwitch) return `${name} ${after ? "on" : "off"}`;
    return `${name} from ${formatNumber(before)} to ${formatNumber(after)}`;
  });
  if (changed.length > MOST_CHANGES) phrases.push(`${formatCount(changed.length - MOST_CHANGES)} more`);
  return listed(phrases) || "another case of an either-or condition";
}
