// The part for the analyst: the solve, its proof in the solver's own terms, and the numerics of the shown point.

function drawAnalyst() {
  const { shown } = state;
  const { origin, sizes, caveats, keywords, flags } = shown.front;
  const date = (text) => new Date(text).toLocaleString(navigator.language, { dateStyle: "medium", timeStyle: "short" });
  const settings = (table) =>
    Object.entries(table ?? {})
      .map(([name, value]) => `${name}=${JSON.stringify(value)}`)
      .join(", ");
  const unknown = "Not saved with this front.";
  const [violation, stationarity, gap] = Array.from(rowOf(shown, "accuracy"), (value) => formatDigits(value, 2));
  const weights = rowOf(shown, "weights");
  const facts = [
    ["Front", isComparison ? `${shown.front.name}: ${sizes}` : sizes],
    ["Solved", origin.date ? date(origin.date) : unknown],
    ["Report written", date(report.written)],
    ["Options", origin.options ? make("code", settings(origin.options) || "The defaults") : unknown],
    ["Tags", settings(origin.tags) && make("code", settings(origin.tags))],
    ["Proof", caveats.join(" ")],
    [titleOf(shown), `Violation ${violation}; stationarity ${stationarity}; gap ${gap}`],
    ["Its KKT weights", objectives.map(({ name }, j) => `${name} ${formatDigits(weights[j], 3)}`).join("; ")],
    ["To solve it alone", make("code", `pyo.SolverFactory("mal").solve(model, ${keywords[shown.index]})`)],
    ["With the command", make("code", `pyomo-mal solve model.py ${flags[shown.index]}`)],
  ];
  fill(
    byId("facts"),
    facts.filter(([, fact]) => fact).flatMap(([term, fact]) => [make("dt", term), make("dd", fact)]),
  );
}
