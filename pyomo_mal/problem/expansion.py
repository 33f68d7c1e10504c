"""Rows of a model, each written as constant + linear + quadratic + Σ coefficient · term.

A term is a small nonlinear formula. Real models repeat a few formulas thousands of times, so terms of one
shape are kept together: the shape is differentiated once and evaluated for all of them at a time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

# Takes the arguments and an order; gives the value, gradient and upper Hessian by columns, as far as asked.
Callback = Callable[[list[float], int], Sequence[float]]


class Shape(NamedTuple):
    """A formula in postfix words, such as "v c * exp", or a user's function of its variables."""

    formula: str | Callback
    slots: tuple[int, ...]  # for each "v" in turn, which of the term's distinct variables it is


@dataclass(frozen=True)
class Terms:
    """Monomials (`shape` is None), or nonlinear terms of one shape. The last axis counts the terms."""

    rows: np.ndarray
    coefficients: np.ndarray
    columns: np.ndarray  # (variables of a term, terms)
    constants: np.ndarray  # (constants of a term, terms)
    shape: Shape | None = None

    @staticmethod
    def monomials(rows: Sequence | np.ndarray, coefficients: Sequence | np.ndarray, *columns: object) -> "Terms":
        """Returns the terms coefficient · Π x[column], with one array of columns for each factor."""
        return Terms(
            np.asarray(rows, np.intp),
            np.asarray(coefficients, float),
            np.array(columns, np.intp),
            np.empty((0, len(rows))),
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def words(self) -> set[str]:
        """The words of the formula; none for monomials or a user's function."""
        if self.shape is None or not isinstance(self.shape.formula, str):
            return set()
        return set(self.shape.formula.split())

    def renumbered(self, new_row: np.ndarray) -> "Terms":
        """Returns the terms with each row at its new place, and without the rows whose place is -1."""
        if not len(self.rows):
            return self
        rows = new_row[self.rows]
        return Terms(rows, self.coefficients, self.columns, self.constants, self.shape).taken(rows >= 0)

    def taken(self, marked: np.ndarray) -> "Terms":
        """Returns the marked terms."""
        places = marked.nonzero()[0]
        return self if len(places) == len(marked) else self._at(places)

    def by_row(self) -> "Terms":
        """Returns the terms sorted by row, in a stable order."""
        return self if (self.rows[1:] >= self.rows[:-1]).all() else self._at(np.argsort(self.rows, kind="stable"))

    def _at(self, places: np.ndarray) -> "Terms":
        columns = self.columns.take(places, axis=1)
        constants = self.constants.take(places, axis=1)
        return Terms(self.rows[places], self.coefficients[places], columns, constants, self.shape)

    def without(self, column: int) -> "Terms":
        """Returns these linear terms, less those in this column."""
        return self.taken(self.columns[0] != column)

    def joined(self, other: "Terms") -> "Terms":
        """Returns these terms followed by the others, which have the same shape."""
        if not len(other):
            return self
        if not len(self):
            return other
        return Terms(
            np.hstack([self.rows, other.rows]),
            np.hstack([self.coefficients, other.coefficients]),
            np.hstack([self.columns, other.columns]),
            np.hstack([self.constants, other.constants]),
            self.shape,
        )


@dataclass(frozen=True)
class Expansion:
    """Rows, each the sum of its constant and its terms. `nonlinear` holds groups of terms of one shape."""

    constant: np.ndarray
    linear: Terms
    quadratic: Terms
    nonlinear: tuple[Terms, ...]

    @staticmethod
    def affine(slopes: np.ndarray, columns: Sequence | np.ndarray, constant: np.ndarray | float = 0.0) -> "Expansion":
        """Returns the rows of slopes @ x[columns] + constant."""
        rows, places = slopes.nonzero()
        linear = Terms.monomials(rows, slopes[rows, places], np.asarray(columns)[places])
        return Expansion(np.zeros(len(slopes)) + constant, linear, Terms.monomials([], [], [], []), ())

    def __len__(self) -> int:
        return len(self.constant)

    def columns_with(self, *words: str) -> np.ndarray:
        """Returns the columns of the terms whose formula has one of these words."""
        found = [group.columns.ravel() for group in self.nonlinear if group.words.intersection(words)]
        return np.unique(np.concatenate([np.empty(0, np.intp), *found]))

    def select(self, rows: np.ndarray) -> "Expansion":
        """Returns these distinct rows, in this order."""
        new_row = np.full(len(self), -1)
        new_row[rows] = np.arange(len(rows))
        return self._renumbered(self.constant[rows], new_row)

    def stack(self, below: "Expansion") -> "Expansion":
        """Returns these rows followed by those of `below`."""
        moved = below._renumbered(below.constant, len(self) + np.arange(len(below)))
        return Expansion(
            np.concatenate([self.constant, below.constant]),
            self.linear.joined(moved.linear),
            self.quadratic.joined(moved.quadratic),
            self.nonlinear + moved.nonlinear,
        )

    def plus(self, other: "Expansion") -> "Expansion":
        """Returns these rows with the other's rows added to the first ones."""
        constant = self.constant.copy()
        constant[: len(other)] += other.constant
        linear = self.linear.joined(other.linear)
        quadratic = self.quadratic.joined(other.quadratic)
        return Expansion(constant, linear, quadratic, self.nonlinear + other.nonlinear).merged()

    def merged(self) -> "Expansion":
        """Returns the same rows with one group for each shape, and all terms in the order of the rows."""
        groups: dict[Shape | None, Terms] = {}
        for group in self.nonlinear:
            groups[group.shape] = groups[group.shape].joined(group) if group.shape in groups else group
        nonlinear = sorted((group.by_row() for group in groups.values()), key=lambda group: group.rows[0])
        return Expansion(self.constant, self.linear.by_row(), self.quadratic.by_row(), tuple(nonlinear))

    def in_columns(self, new_column: np.ndarray) -> "Expansion":
        """Returns the rows with each column at its new place. No two columns may become one."""

        def moved(terms: Terms) -> Terms:
            if not len(terms):
                return terms
            columns = new_column[terms.columns]
            if terms is self.quadratic:
                columns.sort(axis=0)
            return Terms(terms.rows, terms.coefficients, columns, terms.constants, terms.shape)

        return Expansion(self.constant, moved(self.linear), moved(self.quadratic), tuple(map(moved, self.nonlinear)))

    def with_multiple(self, row: int, source: "Expansion", factor: float) -> "Expansion":
        """Returns the rows with `factor` times the single row of `source` added to this row."""

        def moved(terms: Terms) -> Terms:
            return replace(terms, rows=np.full(len(terms), row), coefficients=factor * terms.coefficients)

        return Expansion(
            self.constant + factor * source.constant[0] * (np.arange(len(self)) == row),
            self.linear.joined(moved(source.linear)),
            self.quadratic.joined(moved(source.quadratic)),
            self.nonlinear + tuple(map(moved, source.nonlinear)),
        )

    def _renumbered(self, constant: np.ndarray, new_row: np.ndarray) -> "Expansion":
        groups = (group.renumbered(new_row) for group in self.nonlinear)
        return Expansion(
            constant,
            self.linear.renumbered(new_row),
            self.quadratic.renumbered(new_row),
            tuple(group for group in groups if len(group)),
        )
