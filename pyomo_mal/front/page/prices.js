// Prices that the reader types in, and the best of the points at those prices.

// Adds the field for one price to the page. Returns the function that draws it from the state.
function addPriceField(objective) {
  const message = withAttributes(make("p.complaint"), { role: "alert" });
  function change(price) {
    if (price === undefined) state.prices.delete(objective);
    else state.prices.set(objective, price);
    followWishes(field);
  }
  const ifNegative = `A price is 0 or more: it is what ${better(objective)} ${objective.name} is worth to you.`;
  const complaintAbout = (price) => (price < 0 ? ifNegative : "");
  const [field, setField] = numberField(
    `Price of ${objective.name}`,
    () => currency().unit,
    message,
    change,
    complaintAbout,
  );
  const unit = make("span.hint");
  const wish = `${moreOrLess("1", better(objective), objective)} is worth`;
  const row = make("div.price", make("label", make("span", wish), make("span.fields", field, unit)), message);
  byId("prices").append(row);
  return () => {
    row.hidden = objective === currency();
    unit.textContent = currency().unit || currency().name;
    field.placeholder = defaultPrice(objective);
    setField(state.prices.get(objective));
  };
}

const priceDrawers = objectives.map(addPriceField);

function bestAtPricesInWords() {
  const prices = listed([...state.prices].map(([objective, price]) => priceInWords(objective, price)));
  return fronts.map((front) => {
    const point = bestAtPrices(front.points.filter(qualifies));
    if (!point) return null;
    const total = netCost(point);
    const net = `a net ${total < 0 ? "income" : "cost"} of ${withUnit(formatNumber(Math.abs(total)), currency())}`;
    return make("p", `At ${prices}, `, pointLink(point), ` is the best${withinLimits()}, with ${net}.`);
  });
}

function drawPrices() {
  byId("prices-pane").hidden = objectives.length < 2;
  fillSelect(
    byId("currency"),
    objectives.map(({ label }) => label),
    objectives.indexOf(currency()),
  );
  for (const draw of priceDrawers) draw();
  fill(byId("priced"), state.prices.size ? bestAtPricesInWords() : []);
}

byId("currency").addEventListener("change", ({ target }) => {
  state.prices.clear(); // they were amounts of the other currency
  setSetting("currency", objectives[target.selectedIndex].name);
});
