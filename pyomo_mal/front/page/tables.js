// Tables. Names only ever enter the page as text nodes.

const ROWS_AT_FIRST = 50;
const ROWS_PER_CLICK = 500;

function fillTable(parent, rows) {
  const body = parent.querySelector("tbody");
  body.replaceChildren();
  for (const cells of rows) {
    const row = body.insertRow();
    for (const cell of cells) row.insertCell().textContent = cell;
  }
}

// A table that may have thousands of rows, of which only those asked for are built. Returns its redraw function.
function longTable(parent, names, listed, cellsOf, whenEmpty) {
  const [filter, more] = [parent.querySelector("input"), parent.querySelector("button")];
  let limit = ROWS_AT_FIRST;

  function draw() {
    const wanted = filter.value.trim().toLowerCase();
    const all = listed();
    const matches = all.filter((j) => names[j].toLowerCase().includes(wanted));
    const visible = matches.slice(0, limit);
    fillTable(parent, visible.map((j) => [names[j], ...cellsOf(j)]));
    const count = `${formatNumber(visible.length)} of ${formatNumber(all.length)} shown.`;
    parent.querySelector("span").textContent = all.length ? (visible.length < all.length ? count : "") : whenEmpty;
    parent.querySelector("table").hidden = visible.length === 0;
    filter.hidden = names.length <= 10;
    more.hidden = matches.length <= limit;
  }

  filter.addEventListener("input", draw);
  more.addEventListener("click", () => {
    limit += ROWS_PER_CLICK;
    draw();
  });
  return draw;
}
