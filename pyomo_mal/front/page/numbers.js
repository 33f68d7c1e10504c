// Numbers, written and read in the manner of the reader's browser: 1,234.5 or 1.234,5.

const DIGITS_OF_SPREAD = 4; // significant digits of a difference
const DIGITS_OF_VALUE = 6; // of a value that has no others to be told apart from
const MOST_EXTRA_DIGITS = 8; // for values that are large beside their spread
// Powers of ten. They include all that the page itself writes, such as the chart's 1.5B.
const MULTIPLES = { k: 3, K: 3, thousand: 3, M: 6, mio: 6, Mio: 6, million: 6, B: 9, bn: 9, Mrd: 9, billion: 9 };

const formats = new Map();

// `options` are those of Intl.NumberFormat. A format is slow to build, so each is kept.
function written(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key))
    formats.set(key, new Intl.NumberFormat(navigator.language, { numberingSystem: "latn", ...options }));
  return formats.get(key).format(value).replace("-", "−");
}

const DECIMAL_MARK = written(1.5, {}).includes(",") ? "," : ".";
const formatCount = (count) => written(count, {});
const counted = (count, noun) => `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;

// Enough significant digits to tell apart values that lie `spread` apart.
function digitsFor(value, spread) {
  if (!spread) return DIGITS_OF_VALUE;
  const extra = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(spread));
  return DIGITS_OF_SPREAD + Math.min(Math.max(extra, 0), MOST_EXTRA_DIGITS);
}

// To so many significant digits, but with all those before the decimal mark.
function formatDigits(value, digits) {
  if (!Number.isFinite(value)) return "–";
  if (value === 0) return "0";
  const size = Math.abs(value);
  if (size < 1e-5 || size >= 1e15)
    return written(value, { notation: "scientific", maximumSignificantDigits: digits }).toLowerCase();
  return written(value, { maximumSignificantDigits: Math.max(digits, Math.ceil(Math.log10(size))) });
}

const formatNumber = (value, spread = 0) => formatDigits(value, digitsFor(value, spread));
const withSign = (value, text) => (value > 0 && Number.isFinite(value) ? `+${text}` : text);
const formatChange = (change) => withSign(change, formatDigits(change, DIGITS_OF_SPREAD));

// For a sentence: "4.53 million".
function formatBriefly(value, digits = 3) {
  const size = Math.abs(value);
  if (size < 1e6 || size >= 1e13 || digits > 6) return formatDigits(value, digits);
  if (size < 1e9) return `${formatDigits(value / 1e6, digits)} million`;
  return `${formatDigits(value / 1e9, digits)} billion`;
}

// With every digit, but short enough for a narrow field: "4.241B". `readNumber` reads it back.
function formatForField(value) {
  const size = Math.abs(value);
  if (size < 1e7 || size >= 1e15) return formatDigits(value, 15);
  if (size < 1e9) return `${formatDigits(value / 1e6, 15)}M`;
  return `${formatDigits(value / 1e9, 15)}B`;
}

const formatShare = (share) => `${formatDigits(100 * share, 2)}%`;

// To `digits` significant digits, upwards for the direction 1 and downwards for −1.
function roundTowards(value, direction, digits) {
  if (value === 0) return 0;
  const nearest = Number(value.toPrecision(digits));
  if (direction * (nearest - value) >= 0) return nearest;
  const step = 10 ** (Math.floor(Math.log10(Math.abs(value))) - digits + 1);
  return Number((nearest + direction * step).toPrecision(digits));
}

// The number that was typed, or NaN. It takes 25,5 and 25.5, 1.234,5 and 1,234.5, 5k and 2e6, and a trailing `unit`.
function readNumber(typed, unit = "") {
  let text = typed.trim().replaceAll("−", "-");
  if (unit && text.endsWith(unit)) text = text.slice(0, -unit.length).trim();
  const match = /^([+-]?)([\d.,'’\s]*\d[.,]?)(?:[eE]([+-]?\d+))?\s*([a-zA-Z]*)$/.exec(text);
  if (!match) return NaN;
  const [, sign, digits, exponent = "0", multiple] = match;
  if (multiple && !Object.hasOwn(MULTIPLES, multiple)) return NaN;
  const value = Number(`${sign}${withPlainMarks(digits)}e${Number(exponent) + (MULTIPLES[multiple] ?? 0)}`);
  return Number.isFinite(value) ? value : NaN;
}

// Without marks between thousands, and with a decimal point. Only in 1,234 and 1.234 does the reader's language decide.
function withPlainMarks(digits) {
  const otherMark = DECIMAL_MARK === "," ? "." : ",";
  for (const decimalMark of [DECIMAL_MARK, otherMark]) {
    const [whole, fraction = "", ...rest] = digits.split(decimalMark);
    const isGrouped = /^[1-9]\d{0,2}(\D\d{2,3})*\D\d{3}$/.test(whole); // 1,234,567 or the Indian 12,34,567
    const isWhole = isGrouped || /^\d*$/.test(whole);
    if (isWhole && /^\d*$/.test(fraction) && !rest.length) return `${whole.replace(/\D/g, "")}.${fraction}`;
  }
  return "NaN";
}
