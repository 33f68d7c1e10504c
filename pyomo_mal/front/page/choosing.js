// Which points meet the reader's limits, which is best at their prices, and which lies one step from another.

const MONEY_UNITS = /[€$£¥₹]|\b[kKM]?(EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|BRL|[Ee]uros?|[Dd]ollars?)\b/;
const MONEY_NAMES = /cost|profit|revenue|income|price|npv|capex|opex|kosten/i;
const ROUNDING = 1e-12; // of a value: 0.1 + 0.2 meets a limit of 0.3

// By how much the point is beyond the limit on one quantity; 0 if it is within.
function excess(point, quantity) {
  const value = quantity.of(point);
  const { least, greatest } = limitOf(quantity);
  if (Number.isNaN(value)) return state.limits.has(quantity) ? Infinity : 0;
  const beyond = Math.max(least - value, value - greatest);
  return beyond > ROUNDING * Math.abs(value) ? beyond : 0;
}

// The quantities whose limits the point misses.
const missedBy = (point) => [...state.limits.keys()].filter((quantity) => excess(point, quantity) > 0);
const qualifies = (point) => missedBy(point).length === 0;
const mostBalanced = (among) => among.find(isRecommended) ?? lowest(among, (point) => point.rank);

// The objective in which prices are counted. Unless the reader says otherwise, it is the one that looks like money.
function currency() {
  return (
    objectives.find(({ name }) => name === state.currency) ??
    objectives.find(({ unit }) => MONEY_UNITS.test(unit)) ??
    objectives.find(({ name }) => MONEY_NAMES.test(name)) ??
    objectives[0]
  );
}

// Money counts as itself, in any objective, and the rest as nothing.
function defaultPrice(objective) {
  const isSameMoney = objective.unit === currency().unit && MONEY_UNITS.test(objective.unit);
  return objective === currency() || isSameMoney ? 1 : 0;
}

function netCost(point) {
  const priceOf = (objective) => state.prices.get(objective) ?? defaultPrice(objective);
  return objectives.reduce((sum, objective) => sum + priceOf(objective) * objective.sense * objective.of(point), 0);
}

// As `Front.priced` finds it: ties go to the more balanced point.
function bestAtPrices(among) {
  return lowest(
    [...among].sort((a, b) => a.rank - b.rank),
    netCost,
  );
}

// After a change of limits or prices, shows the point that suits them, in the same front if that has one.
function followWishes(control) {
  const qualified = points.filter(qualifies);
  const own = qualified.filter((point) => point.front === state.shown.front);
  const among = own.length ? own : qualified;
  if (among.length && state.prices.size) state.shown = bestAtPrices(among);
  else if (among.length && !among.includes(state.shown)) state.shown = mostBalanced(among);
  commit(control);
}

// How much better `to` is than `from`; 0 if they differ by the solver's tolerance only.
function gain(objective, from, to) {
  const amount = objective.sense * (objective.of(from) - objective.of(to));
  const size = Math.min(Math.abs(objective.of(from)), objective.spread);
  const isReal = objective.spread > 0 && Math.abs(amount) > SAME_VALUE * size;
  return isReal ? amount : 0;
}

// The neighbour that is better in this objective, or undefined. Among several, the one that lies most in that direction.
function stepFrom(point, objective, among) {
  const better = among.filter((other) => gain(objective, point, other) > 0);
  if (objectives.length < 3) return lowest(better, (other) => gain(objective, point, other));
  const distance = (other) => Math.hypot(...objectives.map((each) => gain(each, point, other) / (each.spread || 1)));
  return lowest(better, (other) => distance(other) ** 2 / gain(objective, point, other));
}

// Where no point is left: for each limit the point that misses it alone and by least, and the point nearest to all.
function waysOut() {
  const alone = [...state.limits.keys()].map((quantity) => {
    const candidates = points.filter((point) => missedBy(point).every((missed) => missed === quantity));
    return lowest(candidates, (point) => excess(point, quantity));
  });
  const miss = (point) =>
    Math.hypot(...missedBy(point).map((quantity) => excess(point, quantity) / (quantity.spread || 1)));
  return [...new Set([...alone, lowest(points, miss)])].filter((point) => point && Number.isFinite(miss(point)));
}
