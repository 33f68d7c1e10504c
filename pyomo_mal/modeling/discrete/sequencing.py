"""Adds cuts for disjunctions of the form "i before j, or j before i" (the basic cuts of Applegate and Cook, 1991).

Where every two of several tasks exclude each other, a task cannot start before all that precede it have run, nor end so
late that those after it would not fit. Big-M rows alone let all the tasks overlap at once, so without these cuts a
search for the best order has no bound to prune with.
"""

import math

import numpy as np

from pyomo_mal.modeling.discrete.cases import Box, Case, CaseChoice, Row, at_least
from pyomo_mal.modeling.forms import single, times, total

_Orders = dict[int, dict[int, tuple[Case, float]]]  # [i][j]: the case in which column j exceeds i, and by how much


def sequencing_rows(root: Case, model_box: Box) -> list[Row]:
    """Returns the cuts for each set of tasks that all exclude each other."""
    orders: _Orders = {}
    for choice in root.choices:
        _note_order(choice, orders)
    return [row for tasks in _cliques(orders) for row in _rows_of(tasks, orders, model_box)]


def _delays(case: Case) -> dict[tuple[int, int], float]:
    """Returns the delay, by (i, j), of each of the case's rows of the form x[j] ≥ x[i] + delay."""
    delays = {}
    for row in case.rows:
        if len(row.form.parts) == 2 and row.form.is_linear():
            (i, a), (j, b) = sorted(row.form.parts.items(), key=lambda entry: entry[1])
            if a == -b:
                delays[i, j] = (row.lower - row.form.constant) / b
                delays[j, i] = (row.form.constant - row.upper) / b
    return {pair: delay for pair, delay in delays.items() if delay > 0}


def _note_order(choice: CaseChoice, orders: _Orders) -> None:
    """Adds the choice to `orders` if it is between the two orders of a pair of tasks."""
    if choice.covers and len(choice.cases) == 2:
        first, second = choice.cases
        backwards = _delays(second)
        for (i, j), delay in _delays(first).items():
            if (j, i) in backwards:
                orders.setdefault(i, {})[j] = first, delay
                orders.setdefault(j, {})[i] = second, backwards[j, i]


def _cliques(orders: _Orders) -> list[list[int]]:
    """Returns sets of three or more tasks that all exclude each other, grown greedily from uncovered pairs."""
    cliques = []
    covered = set()
    for i, neighbours in orders.items():
        for j in neighbours:
            if (i, j) not in covered:
                tasks = [i, j]
                for k in neighbours:
                    if all(k in orders[task] for task in tasks):
                        tasks.append(k)
                covered |= {(a, b) for a in tasks for b in tasks}
                if len(tasks) > 2:
                    cliques.append(tasks)
    return cliques


def extents(delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns how long each task lasts before and after its column's time, with after[i] + before[j] ≤ delays[i, j].

    The column may be the task's start or its end; the reading that makes the tasks longer is taken.
    """
    after = delays.min(axis=1)
    as_starts = (delays - after[:, None]).min(axis=0), after
    before = delays.min(axis=0)
    as_ends = before, (delays - before).min(axis=1)
    return max(as_starts, as_ends, key=lambda pair: float(np.sum(pair)))


def _rows_of(tasks: list[int], orders: _Orders, model_box: Box) -> list[Row]:
    """Returns the cuts on the earliest and the latest time of each task of one clique."""
    before, after = extents(np.array([[math.inf if i == j else orders[i][j][1] for j in tasks] for i in tasks]))
    low, high = np.array([model_box[task] for task in tasks]).T
    opening, closing = float((low - before).min()), float((high + after).max())
    lengths = dict(zip(tasks, (before + after).tolist(), strict=True))
    rows = []
    for j, head, tail in zip(tasks, before.tolist(), after.tolist(), strict=True):
        others = [i for i in tasks if i != j]
        owner = orders[j][others[0]][0].owner
        if math.isfinite(opening):
            earlier = (times(orders[i][j][0].on, lengths[i]) for i in others)
            rows.append(at_least(single(j), total([opening + head, *earlier]), owner))
        if math.isfinite(closing):
            later = (times(orders[j][i][0].on, -lengths[i]) for i in others)
            rows.append(at_least(total([closing - tail, *later]), single(j), owner))
    return rows
