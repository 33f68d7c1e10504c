// What changes along the front: the recorded quantities and the variables that vary most, by component.

const MEMBERS_AT_FIRST = 5;
const COMPONENTS_PER_CLICK = 6;
const SPARK = { width: 120, height: 30, margin: 4 };

// The front's columns by component: the recorded ones, then the smallest. Those without an index make up one.
function componentsOf(front) {
  if (front.components) return front.components;
  const recorded = new Set(front.names.slice(0, front.recordedCount));
  const variables = range(front.names.length).filter((j) => !recorded.has(front.names[j]));
  function grouped(columns, isRecorded) {
    const groups = groupBy(columns, (j) => (front.names[j].includes("[") ? splitName(front.names[j]).component : ""));
    const unnamed = isRecorded ? "Recorded quantities" : "Single variables";
    const components = [...groups].map(([name, columns]) => ({
      name: name || unnamed,
      isIndexed: name !== "",
      isRecorded,
      columns,
    }));
    const size = (component) => (component.isIndexed ? component.columns.length : 0);
    return components.sort((a, b) => size(a) - size(b));
  }
  front.components = [...grouped(range(front.recordedCount), true), ...grouped(variables, false)];
  return front.components;
}

// The least and the greatest value of every column over some points of a front. The last answer is kept.
function extentsOver(front, some) {
  const key = some.map(({ index }) => index).join();
  if (front.extents?.key === key) return front.extents;
  const least = new Float64Array(front.names.length).fill(Infinity);
  const greatest = new Float64Array(front.names.length).fill(-Infinity);
  for (const point of some) {
    const values = point.values();
    for (let j = 0; j < values.length; j++) {
      if (values[j] < least[j]) least[j] = values[j];
      if (values[j] > greatest[j]) greatest[j] = values[j];
    }
  }
  front.extents = { key, least, greatest };
  return front.extents;
}

// The components that vary, each with its members in the order of how much. Members of one component share a unit.
function varyingComponents(front, some) {
  const extents = extentsOver(front, some);
  const { least, greatest } = extents;
  extents.varying ??= componentsOf(front).flatMap((component) => {
    const sizeOf = (j) => (component.isIndexed ? 1 : Math.max(Math.abs(least[j]), Math.abs(greatest[j])));
    const variation = (j) => (greatest[j] - least[j]) / sizeOf(j);
    const members = component.columns.filter((j) => greatest[j] > least[j] && !areSame(least[j], greatest[j]));
    return members.length ? [{ ...component, members: members.sort((a, b) => variation(b) - variation(a)) }] : [];
  });
  return extents.varying;
}

// A dot for each point. They are not joined, since a front may have gaps.
function sparkline(some, along, valueOf) {
  function scale(of, from, to) {
    const [least, greatest] = extent(some.map(of));
    return (point) => (from + ((to - from) * (of(point) - least)) / (greatest - least || 1)).toFixed(1);
  }
  const x = scale(along.of, SPARK.margin, SPARK.width - SPARK.margin);
  const y = scale(valueOf, SPARK.height - SPARK.margin, SPARK.margin);
  const shape = (tag, attributes) =>
    withAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  // A path of no length is drawn as a dot, since its caps are round.
  function dots(kind, isChosen) {
    const chosen = some.filter((point) => isChosen(point) && Number.isFinite(valueOf(point)));
    return shape("path", { class: kind, d: chosen.map((point) => `M${x(point)} ${y(point)}h0`).join("") });
  }
  const picture = shape("svg", { class: "spark", viewBox: `0 0 ${SPARK.width} ${SPARK.height}`, "aria-hidden": true });
  picture.append(
    dots("all", () => true),
    dots("shown", (point) => point === state.shown),
    dots("recommended", isRecommended),
  );
  return picture;
}

const componentPanes = new Map(); // kept from one drawing to the next, so that "Show more" lasts
let componentsShown = COMPONENTS_PER_CLICK;

function drawChanges() {
  const { front } = state.shown;
  const some = front.points.filter(qualifies);
  const along = objectives.find(({ name }) => name === state.along) ?? objectives[0];
  fillSelect(
    byId("along"),
    objectives.map(({ name }) => name),
    objectives.indexOf(along),
  );
  const components = varyingComponents(front, some);
  const { least, greatest } = extentsOver(front, some);
  const ofFront = isComparison ? ` of ${front.name}` : "";
  const which = `${counted(some.length, "point")}${ofFront}${withinLimits()}`;
  byId("changes-hint").textContent = components.length
    ? `Over the ${which}, from the least ${along.name} on the left to the most on the right. What varies most comes first.`
    : `Nothing varies over the ${which}.`;

  const cellsOf = (j) => {
    const span = make("div.hint", `${formatBriefly(least[j], 4)} to ${formatBriefly(greatest[j], 4)}`);
    return [
      [front.names[j], span],
      sparkline(some, along, (point) => point.values()[j]),
      formatBriefly(state.shown.values()[j], 4),
    ];
  };
  const panes = components.slice(0, componentsShown).map(({ name, isRecorded, members, columns }) => {
    const key = `${isRecorded} ${name}`;
    if (!componentPanes.has(key)) componentPanes.set(key, make("div"));
    const heading = [
      make("b", breakable(name)),
      make("div", `${formatCount(members.length)} of ${formatCount(columns.length)} vary`),
    ];
    const headings = [heading, "", `Point ${state.shown.index}`];
    drawTable(componentPanes.get(key), { headings, items: members, cellsOf, rowsAtFirst: MEMBERS_AT_FIRST });
    return componentPanes.get(key);
  });
  fill(byId("components"), panes);
  byId("more-components").hidden = components.length <= componentsShown;
}

byId("along").addEventListener("change", ({ target }) => setSetting("along", objectives[target.selectedIndex].name));
byId("more-components").addEventListener("click", () => {
  componentsShown += COMPONENTS_PER_CLICK;
  drawChanges();
});
