"""Raises `ModelError` for whatever the solver cannot honour, so that nothing is dropped silently."""

import math
from typing import Any

import numpy as np
from pyomo.core import Constraint, LogicalConstraint, Objective, SOSConstraint, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock
from pyomo.dae import DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Arc

from pyomo_mal.errors import ModelError, listing
from pyomo_mal.modeling.components import Components
from pyomo_mal.problem.expansion import Expansion

MAX_HESSIAN_ENTRIES = 20_000_000  # a larger Hessian is refused before it exhausts the memory
_HANDLED = {Constraint, Objective, Suffix, SOSConstraint, LogicalConstraint, Disjunct, Disjunction}
_UNDISCRETISED = (
    "derivatives or integrals that are not discretised",
    "Apply TransformationFactory('dae.collocation') or 'dae.finite_difference' to every ContinuousSet first.",
)
# Component type: (what it is, the way out).
_REFUSED = {
    Complementarity: (
        "complementarity conditions",
        "Apply TransformationFactory('mpec.simple_nonlinear') or 'mpec.simple_disjunction' first.",
    ),
    Arc: ("Arcs that are not expanded", "Apply TransformationFactory('network.expand_arcs') first."),
    DerivativeVar: _UNDISCRETISED,
    Integral: _UNDISCRETISED,
    Objective: ("objectives inside disjuncts", "Declare them outside, in a variable that each disjunct sets."),
}


def check_structure(model: Any) -> None:
    """Raises `ModelError` unless every active component of `model` is one that the solver honours."""
    if isinstance(model, IBlock):
        return
    _check_concrete(model)
    refused = _refused_components(model)
    if refused:
        raise ModelError(
            "\n".join(f"The model has {kind}: {listing(names)}. {remedy}" for (kind, remedy), names in refused.items())
        )


def _check_concrete(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(f"solve() takes a ConcreteModel or a single block, not {type(model).__name__}.")
    if not model.is_constructed():
        raise ModelError(
            f"The model {model.name} is abstract: its components are not constructed. "
            "Solve the result of model.create_instance(data) in place of the AbstractModel."
        )


def _refused_components(model: BlockData) -> dict[tuple[str, str], list[str]]:
    """Returns the names of the components that the solver cannot honour, by (what they are, the way out)."""
    components = Components(model)
    refused: dict[tuple[str, str], list[str]] = {}
    everywhere = (*components.blocks, Disjunct)
    for ctype in sorted(components.ctypes - _HANDLED - {*components.blocks}, key=lambda ctype: ctype.__name__):
        if ctype in (DerivativeVar, Integral):  # discretisation turns these into Var and Expression
            blocks = model.block_data_objects(active=True, descend_into=everywhere)
            offenders = [each for block in blocks for each in block.component_objects(ctype, descend_into=False)]
        elif issubclass(ctype, ActiveComponent):
            offenders = list(model.component_data_objects(ctype, active=True, descend_into=everywhere))
        else:
            continue
        unknown = (f"{ctype.__name__} components", "Transform them into constraints, or deactivate them.")
        refused.setdefault(_REFUSED.get(ctype, unknown), []).extend(each.name for each in offenders)
    if Disjunct in components.ctypes:
        outside = set(map(id, components.active(Objective, model)))
        objectives = components.everywhere(Objective, True)
        refused[_REFUSED[Objective]] = [each.name for each in objectives if id(each) not in outside]
    return {kind: names for kind, names in refused.items() if names}


def check_numbers(expansion: Expansion, lower: np.ndarray, upper: np.ndarray, owners: list) -> None:
    """Raises `ModelError` if a row holds NaN or an infinite coefficient, or has crossed limits."""
    faulty = ~np.isfinite(expansion.constant) | np.isnan(lower) | np.isnan(upper)
    for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear):
        is_faulty = ~np.isfinite(terms.coefficients) | np.isnan(terms.constants).any(axis=0)
        faulty[terms.rows[is_faulty]] = True
    if faulty.any():
        raise ModelError(f"The data of {_names(owners, faulty)} hold NaN or an infinite coefficient. Give it a number.")
    crossed = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if crossed.any():
        raise ModelError(f"The limits of {_names(owners, crossed)} are crossed: no value lies between. Correct them.")


def check_size(expansion: Expansion, owners: list) -> None:
    """Raises `ModelError` if the Hessian would have more than `MAX_HESSIAN_ENTRIES` entries."""
    entries = np.bincount(expansion.quadratic.rows, minlength=len(expansion)).astype(float)
    for terms in expansion.nonlinear:
        entries_per_term = math.comb(len(terms.columns) + 1, 2)
        entries += np.bincount(terms.rows, minlength=len(expansion)) * entries_per_term
    if entries.sum() > MAX_HESSIAN_ENTRIES:
        raise ModelError(
            f"The Hessian would hold {entries.sum():,.0f} entries, most of them from {owners[entries.argmax()].name}, "
            f"and the limit is {MAX_HESSIAN_ENTRIES:,}. Give shared sums variables of their own, "
            "as a factor model does."
        )


def _names(owners: list, marked: np.ndarray) -> str:
    return listing(list(dict.fromkeys(owners[row].name for row in np.flatnonzero(marked))))
