// The front as report.py wrote it, and what the chart and the tables share.

const byId = (id) => document.getElementById(id);
const front = JSON.parse(byId("front").textContent);
const points = [...Array(front.count).keys()];
const columns = [...front.labels.keys()];

function unpack({ rows, bytes }) {
  const text = atob(bytes);
  const raw = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) raw[i] = text.charCodeAt(i);
  const values = new Float64Array(raw.buffer);
  const width = values.length / rows;
  return Array.from({ length: rows }, (_, i) => values.subarray(i * width, (i + 1) * width));
}

for (const [name, packed] of Object.entries(front.arrays)) front[name] = unpack(packed);
const [ideal, nadir] = front.ends;

// Six digits, and more where the values on the front differ only in later ones.
function formatNumber(value, spread = 0) {
  if (!Number.isFinite(value)) return "–";
  if (value === 0) return "0";
  const size = Math.abs(value);
  const extra = spread ? Math.floor(Math.log10(size / Math.abs(spread))) : 0;
  const digits = 6 + Math.min(Math.max(extra, 0), 6);
  if (size < 1e-4 || size >= 1e12) return Number(value.toPrecision(digits)).toExponential();
  return value.toLocaleString("en-US", { maximumSignificantDigits: Math.max(digits, Math.ceil(Math.log10(size))) });
}

const hasPlans = front.plans.some((plan) => plan !== front.plans[0]);
const planOf = (i) => (hasPlans ? `, plan ${front.plans[i]}` : "");
const lookOf = (i) => front.groups.find((group) => group.points.includes(i));

const formatObjective = (value, j) => formatNumber(value, nadir[j] - ideal[j]);

function fillSelect(select, texts, chosen = 0) {
  select.replaceChildren(...texts.map((text) => new Option(text)));
  select.selectedIndex = Math.min(chosen, texts.length - 1);
}
