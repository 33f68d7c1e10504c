"""Feasibility-based bound tightening (FBBT), for the entire model and for each case while it is on.

A row bounds each of its parts by what the others leave. A choice bounds a column if each of its cases does. The bounds
only size the big-Ms, so they must be valid but need not be the best.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from itertools import accumulate

from pyomo_mal.modeling.discrete.cases import Box, Case, CaseChoice, Interval, Row
from pyomo_mal.modeling.discrete.ranges import LOOSE_BOUND, bounds_within, net_difference, scaled_ranges
from pyomo_mal.modeling.forms import columns_of, is_formula

_MIN_TOLERANCE = 1e-6  # relative: a smaller miss may be rounding, and must not empty a case or cut off an integer
_MIN_PROGRESS = 0.01  # of an interval: a smaller gain is not passed on, or a cycle of rows would creep for ever
_MAX_ROW_VISITS = 12  # x ≥ 2y and y ≥ 2x would raise each other without end


class _Empty(Exception):
    """The rows cannot all hold."""


def _is_progress(old: Interval, new: Interval) -> bool:
    """Returns whether the new interval is so much tighter that the column's other rows should be visited again."""
    if math.isfinite(old[1] - old[0]):
        return new[1] - new[0] < (1 - _MIN_PROGRESS) * (old[1] - old[0])
    return any(a != b and (math.isinf(a) or abs(a - b) > _MIN_PROGRESS * abs(a)) for a, b in zip(old, new, strict=True))


def _without_each(values: list[float]) -> list[float]:
    """Returns for each value the sum of the others. Subtracting it from the total would lose them beside a huge one."""
    before, after = accumulate(values, initial=0.0), list(accumulate(reversed(values[1:]), initial=0.0))
    return [a + b for a, b in zip(before, reversed(after), strict=False)]


class Propagation:
    """Tightens boxes by the rows of a tree of cases."""

    def __init__(
        self, integer_columns: set[int], check_time: Callable[[], None], tolerance: float = _MIN_TOLERANCE
    ) -> None:
        self._integer_columns = integer_columns
        self._check_time = check_time
        self._tolerance = max(tolerance, _MIN_TOLERANCE)
        self._watchers: dict[Case, dict[int, list[int]]] = {}

    def narrow(self, case: Case, box: Box) -> bool:
        """Narrows the box to the case, and gives each case inside it a box. Returns False if the case cannot hold."""
        items: list[Row | CaseChoice] = [*case.rows, *case.implied, *case.choices]
        watchers = self._watchers_of(case)
        queue = deque(range(len(items)))
        is_queued = [True] * len(items)
        visits = [0] * len(items)
        self._check_time()
        can_hold = True
        # An infeasible model still needs its bounds, to be diagnosed, so the outermost case goes on after a failure.
        while queue and (can_hold or box.parent is None):
            place = queue.popleft()
            item = items[place]
            visits[place] += 1
            found = self._by_row(item, box) if isinstance(item, Row) else self._by_choice(item, box)
            try:
                for column, interval in found:
                    if not self._tighten(box, column, interval):
                        continue
                    for other in watchers[column]:
                        if not is_queued[other] and visits[other] < _MAX_ROW_VISITS:
                            is_queued[other] = True
                            queue.append(other)
            except _Empty:
                can_hold = False
            is_queued[place] = False
        return can_hold

    def _watchers_of(self, case: Case) -> dict[int, list[int]]:
        """Returns for each column the positions of the case's rows, implied rows and choices that hold it."""
        if case not in self._watchers:
            watchers = self._watchers[case] = {}
            uses = [columns_of(row.form) for row in (*case.rows, *case.implied)]
            uses += [{k for each in choice.cases for k in self._watchers_of(each)} for choice in case.choices]
            for place, columns in enumerate(uses):
                for column in columns:
                    watchers.setdefault(column, []).append(place)
        return self._watchers[case]

    def _slack(self, value: float) -> float:
        return self._tolerance * max(1.0, abs(value))

    def _tighten(self, box: Box, column: int, interval: Interval) -> bool:
        """Intersects the column's interval with this one, and returns whether that is progress. May raise `_Empty`."""
        old = box[column]
        low, high = interval
        if low <= old[0] and high >= old[1]:
            return False
        if column in self._integer_columns:
            low = low if math.isinf(low) else float(math.ceil(low - min(self._slack(low), 0.5)))
            high = high if math.isinf(high) else float(math.floor(high + min(self._slack(high), 0.5)))
        if low > old[1] + self._slack(old[1]) or high < old[0] - self._slack(old[0]) or low > high + self._slack(high):
            raise _Empty
        low = min(max(low, old[0]), old[1])
        high = max(min(high, old[1]), low)
        box[column] = low, high
        return _is_progress(old, (low, high))

    def _by_row(self, row: Row, box: Box) -> Iterable[tuple[int, Interval]]:
        """Yields the intervals that the row implies for its columns. Raises `_Empty` if it cannot hold."""
        form = row.form
        has_formula = any(map(is_formula, form.parts))
        if has_formula and all(max(map(abs, box[k])) < LOOSE_BOUND for k in columns_of(form)):
            return  # formulas are slow to bound, and here no bound is missing or loose
        ranges = scaled_ranges(form, box)
        lows, highs = [low for low, _ in ranges], [high for _, high in ranges]
        lower, upper = net_difference(row.lower, form.constant), net_difference(row.upper, form.constant)
        least, most = sum(lows), sum(highs)
        above = self._slack(max(abs(upper), abs(row.upper)))
        below = self._slack(max(abs(lower), abs(row.lower)))
        if least > upper + above or most < lower - below or (row.strict and net_difference(most, lower) <= 0):
            raise _Empty
        if (lower <= least and most <= upper) or not ranges:
            return
        others = zip(form.parts.items(), _without_each(lows), _without_each(highs), strict=True)
        for (part, coefficient), others_low, others_high in others:
            low, high = (
                net_difference(lower, others_high) / coefficient,
                net_difference(upper, others_low) / coefficient,
            )
            allowed = (low + 0.0, high + 0.0) if coefficient > 0 else (high + 0.0, low + 0.0)
            if type(part) is int:
                yield part, allowed
            elif len(part) == 2 and part[0] == part[1]:
                largest = math.sqrt(max(allowed[1], 0.0))
                yield part[0], (-largest, largest)
            elif math.isfinite(low) or math.isfinite(high):
                yield from bounds_within(part if len(part) == 3 else ("v v *", part, ()), allowed, box)

    def _by_choice(self, choice: CaseChoice, box: Box) -> Iterable[tuple[int, Interval]]:
        """Gives each case its box, and yields the hull of those boxes if one of the cases must hold."""
        for case in choice.cases:
            own = Box(box)
            case.box = own if self.narrow(case, own) else None
        if not choice.covers:
            return
        boxes = [case.box for case in choice.cases if case.box is not None]
        if not boxes:
            raise _Empty
        for column in list(boxes[0]):
            yield column, (min(each[column][0] for each in boxes), max(each[column][1] for each in boxes))
