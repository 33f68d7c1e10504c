// The near-optimal alternatives: what they all share, how each differs from their point, and the ranges.

// The continuous amounts that are the same in all of these solutions.
function sharedAmounts(solutions) {
  const { front } = solutions[0];
  const own = solutions[0].values();
  const discrete = new Set(front.discrete);
  const amounts = componentsOf(front).flatMap(({ columns }) => columns.filter((j) => !discrete.has(j)));
  if (!amounts.length) return [];
  const same = amounts.filter((j) => solutions.every((solution) => areSame(solution.values()[j], own[j])));
  const used = same.filter((j) => own[j] !== 0);
  const share = `${formatCount(same.length)} of ${counted(amounts.length, "amount")}`;
  const sentence = `The same in all: ${share}, of which ${formatCount(same.length - used.length)} at zero.`;
  const entryOf = (j) => entry(front.names[j], formatNumber(own[j]));
  return [make("p.hint", sentence), cutShort("div.entries", used, MOST_KEY_VALUES, entryOf)];
}

function drawAlternativeTables(front) {
  const { solutions, point } = front.alternatives;
  const [first] = solutions;
  const chosen = solutions.find(({ index }) => index > 0 && `${index}` === state.alternative) ?? solutions[1];
  const titleOfRow = ({ index }) => (index ? `Alternative ${index}` : `Point ${point}`);
  const hasDecisions = front.discrete.length > 0;
  fill(byId("shared"), hasDecisions && whatIsShared(solutions), sharedAmounts(solutions));

  const columns = quantitiesInView();
  function cellsOf(solution) {
    const name = solution.index
      ? link(titleOfRow(solution), () => setSetting("alternative", `${solution.index}`))
      : titleOfRow(solution);
    const withChange = ({ of, format, sense }) => [
      format(of(solution)),
      make("div.hint", changeMark(of(first), of(solution), sense)),
    ];
    const outside = !qualifies(solution) && make("div.hint", "outside your limits");
    return [[name, outside], ...(hasDecisions ? [planOf(solution)] : []), ...columns.map(withChange)];
  }
  drawTable(byId("alternative-table"), {
    headings: ["", ...(hasDecisions ? ["Switched on"] : []), ...columns.map(({ label }) => label)],
    items: solutions,
    cellsOf,
    textColumns: hasDecisions ? [0, 1] : [0],
    isStacked: true,
    isCurrent: (solution) => solution === chosen,
  });
  drawDifferences(byId("alternative-differences"), first, chosen, [first, chosen].map(titleOfRow));
}

function drawRanges(front) {
  const { solutions, point, ranged, unproven } = front.alternatives;
  const [least, greatest] = rowsOf(front, "ranges");
  function verdict(k) {
    if (unproven[k]) return "May be wider";
    if (areSame(least[k], greatest[k])) return "Settled";
    return least[k] > 0 || greatest[k] < 0 ? "Never zero" : "May be zero";
  }
  function cellsOf(k) {
    const ends = [least[k], greatest[k]].map((value) => (Number.isFinite(value) ? formatNumber(value) : "no end"));
    return [ranged[k], formatNumber(valueNamed(solutions[0], ranged[k])), ...ends, verdict(k)];
  }
  const headings = ["", `Point ${point}`, "Least", "Greatest", ""];
  drawTable(byId("ranges"), { headings, items: range(ranged.length), cellsOf, textColumns: [0, 4], isStacked: true });
}

function drawAlternatives() {
  const { front } = state.shown;
  const { note, solutions, ranged } = front.alternatives;
  byId("alternatives-note").textContent = note;
  byId("alternative-pane").hidden = solutions.length < 2;
  if (solutions.length > 1) drawAlternativeTables(front);
  byId("range-pane").hidden = !ranged.length;
  drawRanges(front);
}
