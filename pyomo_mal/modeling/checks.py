"""Refusals: whatever the solver cannot honour raises ModelError here, so that nothing is dropped silently."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Any as Anything
from pyomo.core import Block, Constraint, LogicalConstraint, Objective, SOSConstraint, Suffix, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.var import VarData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.sos import ISOS
from pyomo.dae import DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Arc

from pyomo_mal.errors import ModelError, listing

_HANDLED = {Block, Constraint, Objective}
_SOS = (
    "SOS constraints",
    "They are discrete choices: deactivate them and fix the variables that are to be zero. "
    "A convex Piecewise needs none if it is a bound (pw_constr_type 'LB' or 'UB').",
)
_DISJUNCTIONS = (
    "disjunctions",
    "Fix the indicator variables and apply TransformationFactory('gdp.fix_disjuncts'), "
    "or apply 'gdp.hull' and solve the relaxation with relax_integers=True.",
)
_UNDISCRETISED = (
    "derivatives or integrals that are not discretised",
    "Apply TransformationFactory('dae.collocation') or 'dae.finite_difference' to every ContinuousSet first.",
)
# Component type: (what it is, the way out).
_REFUSED = {
    SOSConstraint: _SOS,
    Disjunct: _DISJUNCTIONS,
    Disjunction: _DISJUNCTIONS,
    LogicalConstraint: (
        "logical constraints",
        "Apply TransformationFactory('core.logical_to_linear'), then fix the binaries or pass relax_integers=True.",
    ),
    Complementarity: ("complementarity conditions", "Apply TransformationFactory('mpec.simple_nonlinear') first."),
    Arc: ("Arcs that are not expanded", "Apply TransformationFactory('network.expand_arcs') first."),
    DerivativeVar: _UNDISCRETISED,
    Integral: _UNDISCRETISED,
}


def check_structure(model: Any) -> None:
    """Raise ModelError unless every active component of `model` is one that the solver honours."""
    if isinstance(model, IBlock):
        names = [sos.name for sos in model.components(ctype=ISOS)]
        refused = {_SOS: names} if names else {}
    else:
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
    refused: dict[tuple[str, str], list[str]] = {}
    for block in model.block_data_objects(active=True):
        for ctype in sorted(block.collect_ctypes(descend_into=False) - _HANDLED, key=lambda ctype: ctype.__name__):
            if names := _offenders(block, ctype):
                unknown = (f"{ctype.__name__} components", "Transform them into constraints, or deactivate them.")
                refused.setdefault(_SOS if ctype is Suffix else _REFUSED.get(ctype, unknown), []).extend(names)
    return refused


def _offenders(block: BlockData, ctype: type) -> list[str]:
    if ctype is Suffix:
        # AMPL solvers read special ordered sets from this suffix.
        suffixes = block.component_objects(Suffix, active=True, descend_into=False)
        return [each.name for each in suffixes if each.local_name == "sosno" and each.export_enabled() and len(each)]
    if ctype in (DerivativeVar, Integral):  # discretisation turns these into Var and Expression
        return [component.name for component in block.component_objects(ctype, descend_into=False)]
    if issubclass(ctype, ActiveComponent):
        return [member.name for member in block.component_data_objects(ctype, active=True, descend_into=False)]
    return []


class _Domain(NamedTuple):
    lower: float
    upper: float
    continuous: bool


def variable_bounds(variables: list[VarData], relax_integers: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """Lower and upper bounds (±inf where there is none), and whether a discrete domain was relaxed."""
    domains: dict[int, _Domain] = {}
    rows: list[float] = []
    for variable in variables:
        # `variable.bounds` would work out the domain's bounds again for each variable, at ten times the cost.
        if isinstance(variable, VarData):
            domain = domains.get(id(variable._domain))
            if domain is None:
                domain = domains[id(variable._domain)] = _read_domain(variable)
        else:
            domain = _Domain(-math.inf, math.inf, variable.is_continuous())
        lower, upper = variable._lb, variable._ub
        if lower.__class__ is not float and lower.__class__ is not int:
            lower = -math.inf if lower is None else _evaluate_bound(variable, lower)
        if upper.__class__ is not float and upper.__class__ is not int:
            upper = math.inf if upper is None else _evaluate_bound(variable, upper)
        rows += (lower, upper, *domain)

    columns = np.array(rows, dtype=np.float64).reshape(-1, 5).T
    own_lower, own_upper, domain_lower, domain_upper, continuous = columns
    lower, upper = np.maximum(own_lower, domain_lower), np.minimum(own_upper, domain_upper)
    discrete = np.flatnonzero(continuous == 0)
    if len(discrete) and not relax_integers:
        names = [variables[i].name for i in discrete]
        raise ModelError(
            f"The model has integer, binary or other discrete variables: {listing(names)}. "
            "This solver takes continuous ones only. Fix them, or pass relax_integers=True to solve the relaxation."
        )
    _check_intervals(variables, lower, upper)
    return lower, upper, len(discrete) > 0


def _read_domain(variable: VarData) -> _Domain:
    domain = variable.domain
    if domain is Anything:
        return _Domain(-math.inf, math.inf, True)
    lower, upper, step = domain.get_interval()
    if step is None:  # irregular: a relaxation takes the smallest interval that holds it
        lower, upper = domain.bounds()
        if domain.isfinite() and not (len(domain) and all(isinstance(member, Real) for member in domain)):
            raise ModelError(f"The domain of {variable.name} is empty or not numeric. Use Reals, with bounds.")
    return _Domain(-math.inf if lower is None else lower, math.inf if upper is None else upper, step == 0)


def _evaluate_bound(variable: VarData, bound: Any) -> float:
    try:
        number = value(bound, exception=False)
        if number is not None:
            return float(np.asarray(number).item())
    except (ArithmeticError, TypeError, ValueError):
        pass
    raise ModelError(
        f"The bound {bound} of the variable {variable.name} has no value. "
        "Give each parameter in it a value at which it is defined."
    )


def _check_intervals(variables: list[VarData], lower: np.ndarray, upper: np.ndarray) -> None:
    faults = (
        (np.isnan(lower) | np.isnan(upper), "have a bound that is NaN", "Check the data; None means no bound."),
        (
            (lower > upper) | (lower == math.inf) | (upper == -math.inf),
            "have crossed bounds, which no value lies between",
            "Correct the bounds or the domain.",
        ),
    )
    for is_faulty, fault, remedy in faults:
        if is_faulty.any():
            names = [f"{variables[i].name} in [{lower[i]:.15g}, {upper[i]:.15g}]" for i in np.flatnonzero(is_faulty)]
            raise ModelError(f"These variables {fault}: {listing(names)}. {remedy}")
