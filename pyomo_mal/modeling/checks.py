"""Refusals: whatever the solver cannot honour raises ModelError here, so that nothing is dropped silently."""

from typing import Any

from pyomo.core import Block, Constraint, LogicalConstraint, Objective, SOSConstraint, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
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
