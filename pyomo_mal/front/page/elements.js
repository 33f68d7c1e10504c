// Building blocks of the page. Names only ever enter it as text nodes.

const ROWS_AT_FIRST = 10;
const ROWS_PER_CLICK = 100;
const MOST_NUMBERS_IN_LINE = 3; // on a phone

const byId = (id) => document.getElementById(id);
const range = (count) => Array.from({ length: count }, (_, k) => k);

// make("p.hint", "text", otherElement). Children that are null or false are left out.
function make(tagAndClasses, ...children) {
  const [tag, ...classes] = tagAndClasses.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

function withAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// `key` tells the button from its neighbours when they are drawn anew.
function button(label, onClick, key = label) {
  const element = withAttributes(make("button", label), { type: "button", "data-key": key });
  element.addEventListener("click", onClick);
  return element;
}

function link(label, onClick, key) {
  return withAttributes(button(label, onClick, key), { class: "link" });
}

// Replaces the children, and keeps the keyboard's place among them.
function fill(parent, ...children) {
  const key = parent.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  parent.replaceChildren(...make("div", ...children).childNodes);
  if (key === undefined) return;
  const buttons = [...parent.querySelectorAll("[data-key]")];
  (buttons.find((element) => element.dataset.key === key) ?? buttons.at(-1))?.focus({ preventScroll: true });
}

function fillSelect(select, labels, chosen) {
  const isSame = select.length === labels.length && labels.every((label, k) => select[k].textContent === label);
  if (!isSame) select.replaceChildren(...labels.map((label) => new Option(label)));
  select.selectedIndex = chosen;
}

// Lets a long name break between its parts, as in fs.unit[2].total_flow, rather than within a word.
function breakable(content) {
  if (Array.isArray(content)) return content.flatMap(breakable);
  if (typeof content !== "string") return [content];
  return content
    .split(/(?=\[)|(?<=[._,])/)
    .flatMap((part) => [make("wbr"), part])
    .slice(1);
}

// A name with its figure.
const entry = (name, figure) => make("div.entry", make("span", breakable(name)), make("b", figure));

const rowsAskedFor = new WeakMap();

// A table of which only the first rows and the pinned ones are built. `textColumns` are aligned to the left.
// On a phone, those of a table that `isStacked` get a line of their own, above the numbers. If the numbers need more
// than one line, each stands under its own heading.
function drawTable(parent, table) {
  const { headings, items, cellsOf, whenEmpty = "", textColumns = [0], isCurrent, isPinned } = table;
  if (!items.length) return fill(parent, make("p.hint", whenEmpty));
  const limit = rowsAskedFor.get(parent) ?? table.rowsAtFirst ?? ROWS_AT_FIRST;
  const visible = items.filter((item, k) => k < limit || isPinned?.(item));
  const numberCount = headings.filter((heading, k) => heading && !textColumns.includes(k)).length;
  const isLabelled = table.isStacked && numberCount > MOST_NUMBERS_IN_LINE;
  function cell(tag, content, k) {
    if (textColumns.includes(k)) return make(`${tag}.text`, breakable(content));
    return withAttributes(make(tag, content), isLabelled ? { "data-label": headings[k] } : {});
  }
  const rows = visible.map((item) => {
    const row = make(
      "tr",
      cellsOf(item).map((content, k) => cell("td", content, k)),
    );
    return withAttributes(row, { "aria-current": Boolean(isCurrent?.(item)) });
  });
  const head = make(
    "thead",
    make(
      "tr",
      headings.map((content, k) => cell("th", content, k)),
    ),
  );
  function showMore() {
    rowsAskedFor.set(parent, limit + ROWS_PER_CLICK);
    drawTable(parent, table);
  }
  const count = `${formatCount(visible.length)} of ${formatCount(items.length)} shown. `;
  const more = visible.length < items.length && make("p.hint.more", count, link("Show more", showMore));
  const scrolled = parent.firstElementChild?.scrollLeft ?? 0;
  const element = make(table.isStacked ? "table.stacked" : "table", head, make("tbody", rows));
  if (isLabelled) element.classList.add("labelled");
  fill(parent, make("div.scroller", element), more);
  if (scrolled) parent.firstElementChild.scrollLeft = scrolled;
}
