// The plans of the points that meet the limits: what each switches on, and what it costs.

function drawPlans() {
  const { front } = state.shown;
  const plans = [...groupBy(front.points.filter(qualifies), ({ plan }) => plan).values()];
  const firsts = plans.map(([first]) => first);
  fill(byId("plans-share"), plans.length > 1 && front.discrete.length > 0 && whatIsShared(firsts));

  function cellsOf(members) {
    const point = mostBalanced(members);
    const swatch = make("span.swatch");
    swatch.style.background = front.groups.find((group) => group.points.includes(point.index)).colour;
    const name = [!isComparison && swatch, pointLink(point, `Plan ${point.plan}`), " ", isRecommended(point) && star()];
    const span = ({ of, format }) => [...new Set(extent(members.map(of)).map(format))].join(" to ");
    const isShown = point.plan === state.shown.plan;
    const compare = isShown ? "" : link("Compare", () => compareWith(point), `compare ${point.plan}`);
    const decisions = front.discrete.length ? planOf(point) : "Its own case of an either-or condition";
    return [name, decisions, ...objectives.map(span), formatCount(members.length), compare];
  }
  const isCurrent = ([first]) => first.plan === state.shown.plan;
  drawTable(byId("plan-table"), {
    headings: ["Plan", "Switched on", ...objectives.map(({ label }) => label), "Points", ""],
    items: plans,
    cellsOf,
    textColumns: [0, 1],
    isStacked: true,
    isCurrent,
    isPinned: (members) => isCurrent(members) || members.some(isRecommended),
    whenEmpty: "No plan meets your limits.",
  });
}
