// Phrases that several parts of the page use.

const LEAST_SHARE_SHOWN = 1e-4; // a smaller change is given without its percentage

const listed = (words) => (words.length > 1 ? `${words.slice(0, -1).join(", ")} and ${words.at(-1)}` : words.join(""));
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const withUnit = (text, { unit }) => (unit ? `${text} ${unit}` : text);
const amountOf = (quantity, value) => withUnit(quantity.format(value), quantity);
const better = (objective) => (objective.sense > 0 ? "less" : "more");
const best = (objective) => (objective.sense > 0 ? "least" : "most");

const withinLimits = () => (state.limits.size ? " within your limits" : "");

// "point 15", or "point 15 of dry" in a comparison.
const nameOf = (point) => `point ${point.index}${isComparison ? ` of ${point.front.name}` : ""}`;
const titleOf = (point) => capitalised(nameOf(point)) + (point.front.hasPlans ? `, plan ${point.plan}` : "");
const star = () => withAttributes(make("span.star", "★"), { role: "img", "aria-label": "recommended" });
const pointLink = (point, label = nameOf(point), key = undefined) => link(label, () => show(point), key);

// "12 t less carbon" for the figure "12" and the word "less".
function moreOrLess(figure, word, { name, unitBesideName }) {
  return `${withUnit(figure, { unit: unitBesideName })} ${word} ${name}`;
}

// The change between two solutions, as in "12 t less carbon".
function difference(quantity, from, to) {
  const change = quantity.of(to) - quantity.of(from);
  return moreOrLess(formatBriefly(Math.abs(change)), change < 0 ? "less" : "more", quantity);
}

// The change as a share of where it starts; NaN where that would mislead, as around zero.
function shareChanged(from, to) {
  const share = (to - from) / from;
  return from > 0 && to >= 0 && share < 10 ? share : NaN;
}

// "+4,300 (+1.2%)", coloured by whether that is a gain.
function changeMark(from, to, sense = 0) {
  const change = to - from;
  if (Number.isNaN(change) || Math.abs(change) <= SAME_BUT_FOR_ROUNDING * Math.abs(to)) return "";
  const share = shareChanged(from, to);
  let text = formatChange(change);
  if (Math.abs(share) >= LEAST_SHARE_SHOWN) text += ` (${withSign(share, formatShare(share))})`;
  if (sense === 0) return make("span", text);
  return make(sense * change < 0 ? "span.gain" : "span.loss", text);
}

// "carbon at most 500 t".
function limitInWords(quantity, { least, greatest }) {
  const amount = (value) => withUnit(formatDigits(value, 12), { unit: quantity.unitBesideName });
  if (!Number.isFinite(least)) return `${quantity.name} at most ${amount(greatest)}`;
  if (!Number.isFinite(greatest)) return `${quantity.name} at least ${amount(least)}`;
  return `${quantity.name} from ${formatDigits(least, 12)} to ${amount(greatest)}`;
}

// "80 EUR per t of carbon".
function priceInWords(objective, price) {
  return `${withUnit(formatDigits(price, 12), currency())} per ${oneUnitOf(objective)}`;
}

const oneUnitOf = ({ name, unitBesideName }) => `${unitBesideName || "unit"} of ${name}`;
