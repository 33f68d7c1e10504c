"""Keeps the rows of a model that is translated repeatedly as templates: formulas in the model's Params.

Only the walk of those rows is saved. Which rows are active, which variables are fixed, and all values, bounds and
domains are read at each translation, and all that follows from them is derived anew, so none of that can be stale. A
template belongs to an expression, which Pyomo replaces and never changes.

`symbolic_walker.py` makes a template, and `template_store.py` evaluates them all.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core.base.constraint import ConstraintData, ScalarConstraint

from pyomo_mal.modeling.known_rows import KnownRows
from pyomo_mal.modeling.objectives import Goal
from pyomo_mal.modeling.template_store import TemplateStore

_PLAIN_CONSTRAINTS = (ConstraintData, ScalarConstraint)  # their expression is all that they are
_SPARE_SIZE = 1000  # so that a small model which grows is not read anew at every other step


class Templates:
    """Decides which rows get a template. A row gets one when it is met again, so a single solve pays nothing."""

    def __init__(self) -> None:
        self._changing: set[int] = set()  # the ids of named expressions that have been given another body
        self._free_variables: list[Any] = []  # at the last translation
        self._forget()

    def _forget(self) -> None:
        self._store = TemplateStore()
        self._max_size = math.inf  # beyond it, the store may be mostly of rows that are gone
        self._walked: list[Any] = []  # the expressions that had no template at the last translation
        self._without_template: set[int] = set()  # the ids of those among them that can have none

    def note_translation(self, free_variables: list[Any], lifted_nodes: set[int]) -> None:
        """Notes the outcome of a translation, for the templates that the next one makes.

        `lifted_nodes` are the ids of long sums that got a column, which a template would copy into each row.
        """
        self._free_variables = free_variables
        self._store.walker.refused = lifted_nodes | self._changing

    def known_rows(self, goals: Sequence[Goal], constraints: list[Any], check_time: Callable[[], None]) -> KnownRows:
        """Returns the rows that need no walk, after making templates for those that are met for the second time."""
        changed = self._store.walker.changed_nodes()
        if changed or len(self._store) > self._max_size:
            self._changing |= changed
            self._forget()
        expressions = [None if goal.component is None else goal.component.expr for goal in goals]
        expressions += [each.expr if type(each) in _PLAIN_CONSTRAINTS else None for each in constraints]
        templates = self._store.look_up(expressions)
        met_before = set(map(id, self._walked)) - self._without_template - {id(None)}
        if met_before:
            owners = [goal.component for goal in goals] + constraints
            rows = [row for row in np.flatnonzero(templates < 0).tolist() if id(expressions[row]) in met_before]
            self._learn([(expressions[row], owners[row], row < len(goals)) for row in rows], check_time)
            templates = self._store.look_up(expressions)
        self._walked = [expressions[row] for row in np.flatnonzero(templates < 0).tolist()]
        if self._without_template:
            self._without_template.intersection_update(map(id, self._walked))
        if len(self._walked) == len(expressions):
            return KnownRows.none(len(expressions))
        return self._store.known_rows(templates, [goal.sense for goal in goals])

    def _learn(self, rows: list[tuple[Any, Any, bool]], check_time: Callable[[], None]) -> None:
        """Makes templates for these rows, each given as (expression, component, whether it is an objective)."""
        if not rows:
            return
        self._store.walker.recently_free = set(map(id, self._free_variables))
        expressions = []
        templates = []
        for expression, owner, is_objective in rows:
            check_time()
            template = self._store.walker.template(owner, is_objective)
            if template is None:
                self._without_template.add(id(expression))
            else:
                expressions.append(expression)
                templates.append(template)
        if templates:
            self._store.add(expressions, templates)
        self._max_size = min(self._max_size, 2 * len(self._store) + _SPARE_SIZE)
