// Phrases that several parts of the page use.

const listed = (words) => (words.length > 1 ? `${words.slice(0, -1).join(", ")} and ${words.at(-1)}` : words.join(""));
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const withUnit = (text, { unit }) => (unit ? `${text} ${unit}` : text);
const amountOf = (quantity, value) => withUnit(quantity.format(value), quantity);
const better = (objective) => (objective.sense > 0 ? "less" : "more");
const best = (objective) => (objective.sense > 0 ? "least" : "most");

// "point 15", or "point 15 of dry" in a comparison.
const nameOf = (point) => `point ${point.index}${isComparison ? ` of ${point.front.name}` : ""}`;
const titleOf = (point) => capitalised(nameOf(point)) + (point.front.hasPlans ? `, plan ${point.plan}` : "");
const star = () => withAttributes(make("span.star", "★"), { role: "img", "aria-label": "recommended" });
const pointLink = (point, label = nameOf(point), key = undefined) => link(label, () => show(point), key);

// "12 t less carbon".
function difference(quantity, from, to) {
  const change = quantity.of(to) - quantity.of(from);
  return `${withUnit(formatBriefly(Math.abs(change)), quantity)} ${change < 0 ? "less" : "more"} ${quantity.name}`;
}

// The change as a share of where it starts; NaN where that would mislead, as around zero.
function shareChanged(from, to) {
  const share = (to - from) / from;
  return from > 0 && to >= 0 && share < 10 ? share : NaN;
}

// "+4,300 (+1.2%)", coloured by whether that is a gain.
function changeMark(from, to, sense = 0) {
  if (from === to || Number.isNaN(to - from)) return "";
  const share = shareChanged(from, to);
  const text = formatChange(to - from) + (Math.abs(share) >= 1e-4 ? ` (${withSign(share, formatShare(share))})` : "");
  return make(sense === 0 ? "span" : sense * (to - from) < 0 ? "span.gain" : "span.loss", text);
}

// "carbon at most 500 t".
function limitInWords(quantity, { least, greatest }) {
  const amount = (value) => withUnit(formatDigits(value, 12), quantity);
  if (!Number.isFinite(least)) return `${quantity.name} at most ${amount(greatest)}`;
  if (!Number.isFinite(greatest)) return `${quantity.name} at least ${amount(least)}`;
  return `${quantity.name} from ${formatDigits(least, 12)} to ${amount(greatest)}`;
}

const priceInWords = (objective, price) => {
  return `${withUnit(formatDigits(price, 12), currency())} per ${objective.unit || "unit"} of ${objective.name}`;
};
