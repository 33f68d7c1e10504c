// The near-optimal alternatives: their objectives, what sets each apart from the selected point, and the ranges.

function createAlternatives() {
  const about = front.alternatives;
  byId("alternatives").hidden = byId("to-alternatives").hidden = !about;
  if (!about) return;
  const [objectives, values] = [front.alternativeObjectives, front.alternativeValues];
  byId("alternatives-note").textContent = about.note;

  // Not what a solver's tolerance leaves of a zero.
  const isNoise = (value, size) => Math.abs(value) <= 1e-6 * size + 1e-8;
  const differs = (i, k) => !isNoise(values[i][k] - values[0][k], Math.abs(values[0][k]));
  const changed = (i) => [...about.variables.keys()].filter((k) => differs(i, k));
  function withChange(row, j) {
    const share = (100 * (row[j] - objectives[0][j])) / Math.abs(objectives[0][j]);
    const change = Number.isFinite(share) && Math.abs(share) >= 0.005 ? ` (${share > 0 ? "+" : ""}${share.toFixed(2)}%)` : "";
    return formatNumber(row[j]) + change;
  }
  const list = byId("alternative-list");
  for (const label of ["", ...front.labels, "Variables that differ"]) {
    list.querySelector("thead tr").append(Object.assign(document.createElement("th"), { textContent: label }));
  }
  fillTable(list, objectives.map((row, i) => ["", ...columns.map((j) => withChange(row, j)), i ? formatNumber(changed(i).length) : ""]));

  let chosen = Math.min(1, objectives.length - 1);
  const nameOf = (i) => (i ? `Alternative ${i}` : `Point ${about.point}`);
  const names = about.variables.map((j) => front.variableNames[j]);
  const cellsOf = (k) => [values[0][k], values[chosen][k]].map((value) => formatNumber(isNoise(value, 0) ? 0 : value));
  const draw = longTable(byId("differences"), names, () => changed(chosen), cellsOf, "This is the selected point.");
  const lines = [...list.querySelector("tbody").rows];
  function choose(i) {
    chosen = i;
    const [, theirs, own] = byId("differences").querySelectorAll("th");
    [theirs.textContent, own.textContent] = [nameOf(0), nameOf(i)];
    lines.forEach((line, k) => line.setAttribute("aria-current", k === i));
    draw();
  }
  lines.forEach((line, i) => {
    line.cells[0].append(Object.assign(document.createElement("button"), { type: "button", textContent: nameOf(i) }));
    line.addEventListener("click", () => choose(i));
  });
  choose(chosen);
  byId("alternative-pane").hidden = objectives.length < 2;

  function rangeCells(k) {
    const size = Math.max(0, ...front.ranges[k].filter(Number.isFinite).map(Math.abs));
    const [least, greatest, own] = Array.from(front.ranges[k], (value) => (isNoise(value, size / 10) ? 0 : value));
    const verdict = isNoise(greatest - least, size) ? "Settled" : least > 0 || greatest < 0 ? "Never zero" : "May be zero";
    const ends = [least, greatest].map((value) => (Number.isFinite(value) ? formatNumber(value) : "no end"));
    return [formatNumber(own), ...ends, about.unproven[k] ? "May be wider" : verdict];
  }
  byId("range-pane").hidden = !about.ranged.length;
  longTable(byId("ranges"), about.ranged, () => [...about.ranged.keys()], rangeCells, "")();
}
