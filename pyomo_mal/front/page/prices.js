// Prices that the reader types in, and the best of the front's points under them, as `Front.priced` finds it.

function createPrices(onChoice) {
  byId("prices").hidden = columns.length < 2 || front.count < 2;
  const per = (j) => `${front.senses[j] > 0 ? "Cost" : "Income"} per ${front.units[j] || "unit"} of ${front.objectiveNames[j]}`;
  fillTable(byId("prices"), columns.map((j) => [per(j), ""]));
  const inputs = columns.map((j) => {
    const input = Object.assign(document.createElement("input"), { type: "number", min: 0, step: "any", placeholder: "0" });
    input.setAttribute("aria-label", per(j));
    input.addEventListener("input", choose);
    byId("prices").querySelector("tbody").rows[j].cells[1].append(input);
    return input;
  });

  function choose() {
    const prices = inputs.map((input) => input.valueAsNumber || 0);
    const valid = inputs.every((input) => input.validity.valid);
    byId("priced").textContent = valid ? "" : "A price is a number, 0 or more.";
    if (!valid || !prices.some(Boolean)) return;
    const totals = front.objectives.map((row) => columns.reduce((sum, j) => sum + prices[j] * front.senses[j] * row[j], 0));
    const best = front.byRegret.reduce((leader, i) => (totals[i] < totals[leader] ? i : leader));
    const net = totals[best] < 0 ? `net income of ${formatNumber(-totals[best])}` : `net cost of ${formatNumber(totals[best])}`;
    byId("priced").textContent = `Point ${best} is the best of these points at those prices, with a ${net}.`;
    onChoice(best);
  }
}
