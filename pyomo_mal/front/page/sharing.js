// Taking the shown point along: as a file, on paper, as a link, or as the options that solve it.

// A spreadsheet would run a name that starts like a formula.
function asCell(name) {
  const text = /^\s*[=+\-@]/.test(name) ? `'${name}` : name;
  return `"${text.replaceAll('"', '""')}"`;
}

// Where the decimal mark is a comma, spreadsheets expect semicolons between the cells.
function asCsv(point) {
  const separator = DECIMAL_MARK === "," ? ";" : ",";
  const figure = (value) => (Number.isNaN(value) ? "" : String(value).replace(".", DECIMAL_MARK));
  const line = (name, value) => asCell(name) + separator + figure(value);
  const lines = [
    line("name", "value"),
    ...objectives.map((objective) => line(objective.name, objective.of(point))),
    ...[...point.front.columns()].map(([name, j]) => line(name, point.values()[j])),
  ];
  return `\ufeff${lines.join("\r\n")}\r\n`; // with a byte-order mark, by which Excel knows UTF-8
}

function download() {
  const href = URL.createObjectURL(new Blob([asCsv(state.shown)], { type: "text/csv" }));
  withAttributes(make("a"), { href, download: `${nameOf(state.shown).replaceAll(" ", "-")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// The text is shown too, since a browser may deny a local file the clipboard.
async function copy(text) {
  const isCopied = await navigator.clipboard?.writeText(text).then(
    () => true,
    () => false,
  );
  fill(byId("copied"), isCopied ? "Copied: " : "Copy this: ", make("code", text));
}

function prepareForPaper() {
  const limits = [...state.limits].map(([quantity, limit]) => limitInWords(quantity, limit));
  const decisions = isRecommended(state.shown) ? [] : whatItTakes(state.shown);
  fill(
    byId("printed"),
    decisions.length ? [make("h3", "What it takes"), ...decisions] : [],
    limits.length > 0 && make("p", `Limits: ${listed(limits)}.`),
    state.prices.size ? bestAtPricesInWords() : [],
    make("p.hint", "Solver options: ", make("code", state.shown.front.keywords[state.shown.index])),
  );
  if (currentView) drawChart({ width: 370, height: 330 });
}

byId("download").addEventListener("click", download);
byId("print").addEventListener("click", () => print());
byId("copy-link").addEventListener("click", () => copy(new URL(address(), location.href).href));
byId("copy-options").addEventListener("click", () => copy(state.shown.front.keywords[state.shown.index]));
addEventListener("beforeprint", prepareForPaper);
addEventListener(
  "afterprint",
  () => currentView && drawChart({ width: byId("chart").clientWidth, height: byId("chart").clientHeight }),
);
