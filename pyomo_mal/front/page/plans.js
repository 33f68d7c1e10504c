// The plans: what changes from each to the next, and all that sets the shown one apart from another.

const CHANGES_IN_BRIEF = 4;
const planNumbers = [...new Set(front.plans)];
const pointsOfPlan = new Map(planNumbers.map((plan) => [plan, []]));
for (const i of points) pointsOfPlan.get(front.plans[i]).push(i);

const settingOf = (plan) => front.variables[pointsOfPlan.get(plan)[0]];
const changed = (from, to) => front.deciding.filter((j) => settingOf(from)[j] !== settingOf(to)[j]);

// "3–5, 9" for the points 3, 4, 5 and 9.
function stretches(numbers) {
  const firsts = numbers.filter((i, k) => numbers[k - 1] !== i - 1);
  const lasts = numbers.filter((i, k) => numbers[k + 1] !== i + 1);
  return firsts.map((first, k) => (first === lasts[k] ? `${first}` : `${first}–${lasts[k]}`)).join(", ");
}

function changesInBrief(from, to) {
  const all = changed(from, to);
  const lines = all.slice(0, CHANGES_IN_BRIEF).map((j) => {
    return `${front.variableNames[j]}: ${formatNumber(settingOf(from)[j])} → ${formatNumber(settingOf(to)[j])}`;
  });
  if (all.length > lines.length) lines.push(`and ${formatNumber(all.length - lines.length)} more`);
  return lines.join("\n") || "Another branch of an SOS or an Expr_if";
}

// Returns the function that shows a point's plan.
function createPlans(onClick) {
  byId("plans").hidden = byId("decisions").hidden = planNumbers.length < 2;
  if (planNumbers.length < 2) return () => {};

  const rows = planNumbers.map((plan, k) => {
    return ["", stretches(pointsOfPlan.get(plan)), k ? changesInBrief(planNumbers[k - 1], plan) : ""];
  });
  fillTable(byId("plans"), rows);
  const lines = [...byId("plans").querySelector("tbody").rows];
  planNumbers.forEach((plan, k) => {
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: `Plan ${plan}` });
    button.style.borderLeft = `10px solid ${lookOf(pointsOfPlan.get(plan)[0]).colour}`;
    lines[k].cells[0].append(button);
    lines[k].addEventListener("click", () => onClick(pointsOfPlan.get(plan)[0]));
  });

  let plan;
  const other = () => planNumbers[byId("other-plan").selectedIndex];
  const cellsOf = (j) => [settingOf(plan)[j], settingOf(other())[j]].map((value) => formatNumber(value));
  const draw = longTable(byId("decisions"), front.variableNames, () => changed(other(), plan), cellsOf, "No discrete variable differs.");

  function compare() {
    const [, own, theirs] = byId("decisions").querySelectorAll("th");
    [own.textContent, theirs.textContent] = [`Plan ${plan}`, `Plan ${other()}`];
    draw();
  }

  fillSelect(byId("other-plan"), planNumbers.map((number) => `plan ${number}`));
  byId("other-plan").addEventListener("change", compare);
  return (point) => {
    if (plan === front.plans[point]) return;
    plan = front.plans[point];
    const place = planNumbers.indexOf(plan);
    byId("other-plan").selectedIndex = place ? place - 1 : 1;
    lines.forEach((line, k) => line.setAttribute("aria-current", k === place));
    const list = byId("plan-list");
    list.scrollTop += lines[place].getBoundingClientRect().top - list.getBoundingClientRect().top - list.clientHeight / 3;
    compare();
  };
}
