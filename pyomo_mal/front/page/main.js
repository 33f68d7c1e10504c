// Draws the parts of the page from the state, whenever that has changed.

const hasChoice = points.length > 1 && objectives.length > 0;

// Each part's element, how it is drawn, and whether the shown front has anything for it.
const PARTS = [
  ["chart-pane", () => drawChart(), () => hasChoice],
  ["points", drawPoints, () => hasChoice],
  ["side-by-side", drawSideBySide, () => points.length > 1],
  ["changes", drawChanges, (front) => hasChoice && front.count > 1 && front.names.length > 0],
  ["plans", drawPlans, (front) => front.hasPlans],
  ["alternatives", drawAlternatives, (front) => Boolean(front.alternatives)],
  ["lookup", drawLookup, () => true],
  ["analyst", drawAnalyst, () => true],
];

function goTo(section) {
  withAttributes(section, { tabindex: -1 }).focus({ preventScroll: true });
  section.scrollIntoView();
}

function drawLinks() {
  const sections = [...document.querySelectorAll("[data-link]")].filter((section) => !section.hidden);
  fill(
    byId("links"),
    sections.map((section) => link(section.dataset.link, () => goTo(section))),
  );
}

let nextPart; // the timer of the part that is drawn next

// The controls are drawn at once. The other parts follow one by one, so that a large front keeps nobody's hand waiting.
function redraw() {
  clearTimeout(nextPart);
  byId("main").setAttribute("aria-busy", true);
  for (const [id, , applies] of PARTS) byId(id).hidden = !applies(state.shown.front);
  byId("tables").classList.toggle("wide", quantitiesInView().length > 3);
  drawRecommendation();
  drawLinks();
  drawBar();
  if (hasChoice) {
    drawLimits();
    drawPrices();
  }
  drawPoint();
  const waiting = PARTS.filter(([id]) => !byId(id).hidden);
  function drawNext() {
    const [, draw] = waiting.shift();
    draw();
    if (waiting.length) nextPart = setTimeout(drawNext);
    else byId("main").setAttribute("aria-busy", false);
  }
  nextPart = setTimeout(drawNext);
}

byId("main").hidden = false;
byId("wishes").hidden = !hasChoice;
byId("explore").classList.toggle("lone", !hasChoice);
readAddress();
redraw();
