"""Values, sparse Jacobians and sparse Hessians of an `Expansion`, at a batch of points."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_mal.problem.expansion import Expansion, Terms
from pyomo_mal.problem.linear_map import LinearMap
from pyomo_mal.problem.tape import tape_of

BLEND_WIDTH = 1e-7  # half the width over which the solver sees a switch between two branches as a blend


def _joined(arrays: list[np.ndarray], dtype: Any = np.intp) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype), *arrays]) if arrays else np.empty(0, dtype)


def _distinct(first: np.ndarray, second: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the distinct pairs, sorted, and the place of each given pair among them."""
    if not len(first):  # as in every linear model
        return first, second, first
    keys = first * size + second
    order = keys.argsort(kind="stable")  # which is quick on pairs that are nearly sorted, as they are by row
    keys = keys[order]
    is_new = np.ones(len(keys), bool)
    place = np.empty(len(keys), np.intp)
    is_new[1:] = keys[1:] != keys[:-1]
    place[order] = is_new.cumsum() - 1
    return first[order[is_new]], second[order[is_new]], place


class _DistinctTerms(NamedTuple):
    """The distinct terms of one shape. A flow or a reaction rate often enters many rows, and is evaluated once."""

    columns: np.ndarray
    constants: np.ndarray
    place: np.ndarray  # of each term of the group among the distinct ones

    @staticmethod
    def of(group: Terms) -> "_DistinctTerms":
        keys = np.vstack([group.columns, group.constants])
        order = np.lexsort(keys) if len(keys) else np.arange(len(group))
        is_first = np.ones(len(group), bool)
        is_first[1:] = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
        place = np.empty(len(group), np.intp)
        place[order] = np.cumsum(is_first) - 1
        return _DistinctTerms(group.columns[:, order[is_first]], group.constants[:, order[is_first]], place)

    @property
    def terms(self) -> int:
        return self.columns.shape[1]

    def inputs(self, x: np.ndarray, blend_width: float) -> list:
        """Returns the arguments of a tape for these terms at these points."""
        return [*x.take(self.columns, axis=1).transpose(1, 0, 2), *self.constants, np.float64(blend_width)]


class Values:
    """Evaluates the rows, without derivatives. Every batch has a row for each point."""

    def __init__(self, expansion: Expansion, columns: int) -> None:
        self.expansion = expansion
        self.columns = columns
        self._tapes = [tape_of(group.shape) for group in expansion.nonlinear]
        linear = expansion.linear
        quadratic = expansion.quadratic
        groups = expansion.nonlinear
        # A quadratic form is evaluated as Σ x_i (Q x)_i, so that its cost is one sparse product.
        rows, self._left, place = _distinct(quadratic.rows, quadratic.columns[0], max(columns, 1))
        self._right = LinearMap(quadratic.columns[1], place, quadratic.coefficients, (columns, len(rows)))
        self._shared = [_DistinctTerms.of(group) for group in groups]
        self._starts = np.cumsum([len(rows), *(shared.terms for shared in self._shared)]).tolist()
        self._part_rows = _joined([rows, *(group.rows for group in groups)])
        places = (start + shared.place for start, shared in zip(self._starts, self._shared, strict=False))
        self._part_places = _joined([np.arange(len(rows)), *places])
        self._factors = _joined([np.ones(len(rows)), *(group.coefficients for group in groups)], float)
        self._sum = LinearMap(self._part_places, self._part_rows, self._factors, (self._starts[-1], len(expansion)))
        self._linear = LinearMap(linear.columns[0], linear.rows, linear.coefficients, (columns, len(expansion)))

    def __reduce__(self) -> tuple:
        return type(self), (self.expansion, self.columns)

    def _parts(self, x: np.ndarray, blend_width: float) -> np.ndarray:
        """Returns the distinct nonlinear parts of the rows: each x_i (Q x)_i, then each term."""
        parts = np.empty((len(x), self._starts[-1]))
        if len(self._left):
            parts[:, : len(self._left)] = x.take(self._left, axis=1) * self._right(x)
        for start, shared, tape in zip(self._starts, self._shared, self._tapes, strict=False):
            parts[:, start : start + shared.terms] = tape.value(shared.inputs(x, blend_width))[0]
        return parts

    def values(self, x: np.ndarray, blend_width: float = BLEND_WIDTH) -> np.ndarray:
        """Returns the rows' values. With `blend_width` zero, switches and roots are exact and not smoothed."""
        values = self._linear(x)
        if len(self._part_rows):
            values += self._sum(self._parts(x, blend_width))
        values += self.expansion.constant
        return values

    def undefined_rows(self, x: np.ndarray) -> np.ndarray:
        """Returns the rows that have no finite value at the most points of the batch."""
        failures = (~np.isfinite(self._parts(x, BLEND_WIDTH))).sum(axis=0)[self._part_places]
        return np.unique(self._part_rows[(failures > 0) & (failures == failures.max(initial=0))])


class Functions(Values):
    """Evaluates the rows and their derivatives.

    The Jacobian is `expansion.linear` plus the slopes: the entries that vary with the point, which lie at `slope_rows`
    and `slope_columns`.
    """

    def __init__(self, expansion: Expansion, columns: int, held: np.ndarray | None = None) -> None:
        """A derivative by a `held` column is zero where it has no value, as that of √n or (−1)ⁿ may not."""
        super().__init__(expansion, columns)
        self._held = held
        is_held = np.zeros(columns, bool)
        if held is not None:
            is_held[held] = True
        self._map_slopes(is_held)
        self._map_curvatures(is_held)

    def _map_slopes(self, is_held: np.ndarray) -> None:
        """Builds the maps to the slopes and to a gradient. The slopes' sources are x, then each tape's gradients."""
        expansion = self.expansion
        quadratic = expansion.quadratic
        left, right = quadratic.columns
        # Each list has one array for each source of entries: the quadratic part, then every output of every tape.
        rows = [quadratic.rows, quadratic.rows]
        columns = [left, right]
        sources = [right, left]
        factors = [quadratic.coefficients, quadratic.coefficients]
        source_count = self.columns
        for group, shared in zip(expansion.nonlinear, self._shared, strict=True):
            for variable in group.columns:
                rows.append(group.rows)
                columns.append(variable)
                sources.append(source_count + shared.place)
                factors.append(group.coefficients)
                source_count += shared.terms
        self._slope_sources = source_count
        held = [is_held[variable] for shared in self._shared for variable in shared.columns]
        self._held_slopes = self.columns + np.flatnonzero(_joined(held, bool))
        self.slope_rows, self.slope_columns, place = _distinct(_joined(rows), _joined(columns), max(self.columns, 1))
        count = len(self.slope_rows)
        self._slopes = LinearMap(_joined(sources), place, _joined(factors, float), (source_count, count))
        self._by_column = LinearMap(np.arange(count), self.slope_columns, np.ones(count), (count, self.columns))
        linear = expansion.linear
        sizes = len(expansion), self.columns
        self._linear_transposed = LinearMap(linear.rows, linear.columns[0], linear.coefficients, sizes)

    def _map_curvatures(self, is_held: np.ndarray) -> None:
        """Builds the map to the Hessian. Its sources are the rows' multipliers, then the terms' weighted curvatures."""
        quadratic = self.expansion.quadratic
        left, right = quadratic.columns
        firsts = [left]
        seconds = [right]
        sources = [quadratic.rows]
        factors = [quadratic.coefficients * (1 + (left == right))]
        terms = []
        held = []
        source_count = len(self.expansion)
        term_count = 0
        for shared, tape in zip(self._shared, self._tapes, strict=True):
            for i, j in tape.pairs:
                first, second = shared.columns[i], shared.columns[j]
                firsts.append(first)
                seconds.append(second)
                sources.append(source_count + np.arange(shared.terms))
                factors.append(1.0 + ((i != j) & (first == second)))  # a mixed entry on the diagonal counts twice
                terms.append(term_count + np.arange(shared.terms))
                held.append(is_held[first] | is_held[second])
                source_count += shared.terms
            term_count += shared.terms
        self._curvature_terms = _joined(terms)
        self._held_curvatures = np.flatnonzero(_joined(held, bool))
        first, second = _joined(firsts), _joined(seconds)
        upper_triangle = np.minimum(first, second), np.maximum(first, second)
        self.hessian_rows, self.hessian_columns, place = _distinct(*upper_triangle, max(self.columns, 1))
        sizes = source_count, len(self.hessian_rows)
        self._hessian = LinearMap(_joined(sources), place, _joined(factors, float), sizes)
        start = len(self._left)  # of the terms among the parts
        self._term_multipliers = LinearMap(
            self._part_rows[start:],
            self._part_places[start:] - start,
            self._factors[start:],
            (len(self.expansion), term_count),
        )

    def __reduce__(self) -> tuple:
        return type(self), (self.expansion, self.columns, self._held)

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the slopes, and the terms' second derivatives for `hessian`."""
        curvatures = np.empty((len(x), len(self._curvature_terms)))
        if not self._tapes:
            return self._slopes(x), curvatures
        sources = np.empty((len(x), self._slope_sources))
        sources[:, : self.columns] = x
        slope = self.columns
        curvature = 0
        for shared, tape in zip(self._shared, self._tapes, strict=True):
            outputs = tape.derivatives(shared.inputs(x, BLEND_WIDTH))
            count = shared.terms
            for output in outputs[: len(shared.columns)]:
                sources[:, slope : slope + count] = output
                slope += count
            for output in outputs[len(shared.columns) :]:
                curvatures[:, curvature : curvature + count] = output
                curvature += count
        if len(self._held_slopes):
            for table, places in ((sources, self._held_slopes), (curvatures, self._held_curvatures)):
                table[:, places] = np.nan_to_num(table[:, places], nan=0.0, posinf=0.0, neginf=0.0)
        return self._slopes(sources), curvatures

    @cached_property
    def _jacobian(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The Jacobian's rows, columns and constant entries, and the places of the slopes among them."""
        linear = self.expansion.linear
        rows, columns, place = _distinct(
            np.append(linear.rows, self.slope_rows),
            np.append(linear.columns[0], self.slope_columns),
            max(self.columns, 1),
        )
        constant = np.bincount(place[: len(linear)], linear.coefficients, len(rows)).astype(float)
        return rows, columns, constant, place[len(linear) :]

    def jacobian(self, slopes: np.ndarray, height: int | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the rows, the columns and each point's entries of the complete Jacobian, sorted by row and column.

        With `height`, only so many rows are returned. The others must be linear.
        """
        rows, columns, constant, varying = self._jacobian
        if height is not None:
            count = rows.searchsorted(height)
            rows, columns, constant = rows[:count], columns[:count], constant[:count]
        entries = np.repeat(constant[None], len(slopes), axis=0)
        entries[:, varying] += slopes
        return rows, columns, entries

    def gradient(self, slopes: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Returns Σ multiplier · ∇row."""
        gradient = self._linear_transposed(multipliers)
        if slopes.shape[1]:
            gradient += self._by_column(slopes * multipliers.take(self.slope_rows, axis=1))
        return gradient

    def hessian(self, curvatures: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Returns the upper triangle of Σ multiplier · ∇²row, at `hessian_rows` and `hessian_columns`."""
        if curvatures.shape[1]:
            weighted = curvatures * self._term_multipliers(multipliers).take(self._curvature_terms, axis=1)
            multipliers = np.concatenate([multipliers, weighted], axis=1)
        return self._hessian(multipliers)
