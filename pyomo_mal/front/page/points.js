// The table of the points that meet the limits. A click on a heading sorts by it.

const sorting = { heading: "Point", direction: 1 };

// Each column has its heading, the value `of` a point by which it sorts, and the content of a point's `cell`.
function pointColumns() {
  const name = (point) => [pointLink(point, capitalised(nameOf(point))), " ", isRecommended(point) && star()];
  const columns = [{ heading: "Point", of: (point) => point.front.number * points.length + point.index, cell: name }];
  if (fronts.some((front) => front.hasPlans))
    columns.push({ heading: "Plan", of: ({ plan }) => plan, cell: ({ plan }) => `${plan}` });
  for (const { label, of, format } of quantitiesInView())
    columns.push({ heading: label, of, cell: (point) => format(of(point)) });
  if (state.prices.size)
    columns.push({ heading: "Net cost at your prices", of: netCost, cell: (point) => formatNumber(netCost(point)) });
  return columns;
}

function sortButton({ heading }) {
  const isSorted = heading === sorting.heading;
  function sort() {
    sorting.direction = isSorted ? -sorting.direction : 1;
    sorting.heading = heading;
    drawPoints();
  }
  let order = "none";
  if (isSorted) order = sorting.direction > 0 ? "ascending" : "descending";
  return withAttributes(button(heading, sort), {
    class: "sort",
    "data-order": order,
    "aria-description": `Sort. Now: ${order}`,
  });
}

function drawPoints() {
  const columns = pointColumns();
  const { of } = columns.find(({ heading }) => heading === sorting.heading) ?? columns[0];
  const isMissing = (point) => Number.isNaN(of(point));
  const qualified = points.filter(qualifies);
  const sorted = qualified.filter((point) => !isMissing(point)).sort((a, b) => sorting.direction * (of(a) - of(b)));
  const items = [...sorted, ...qualified.filter(isMissing)];
  const count = counted(items.length, "point");
  byId("points-title").textContent = state.limits.size ? `${count} within your limits` : `All ${count}`;
  drawTable(byId("point-table"), {
    headings: columns.map(sortButton),
    items,
    cellsOf: (point) => columns.map(({ cell }) => cell(point)),
    isCurrent: (point) => point === state.shown,
    isPinned: (point) => point === state.shown || isRecommended(point),
    whenEmpty: "The note above the chart says what would have to give.",
  });
}
