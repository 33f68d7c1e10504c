"""Takes an increasing outer function off an objective: see `problem/outer.py`."""

from itertools import islice
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as nodes

from pyomo_mal.modeling.walker import Walker
from pyomo_mal.problem.back_transform import BackTransform

_AFFINE = ("plus", "times")
_OPERATIONS = (
    nodes.SumExpression,
    nodes.NegationExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.UnaryFunctionExpression,
)


def _varies(node: Any) -> bool:
    return type(node) not in native_types and node.is_potentially_variable()


def _layer(node: Any, walker: Walker) -> tuple[str, float, Any] | None:
    """The outermost operation, if it is monotone in one argument: its name, its constant, and that argument."""
    if not _varies(node) or not (isinstance(node, _OPERATIONS) or node.is_named_expression_type()):
        return None
    varying = list(islice(filter(_varies, node.args), 2))
    if len(varying) != 1:
        return None
    inner, inner_is_first = varying[0], varying[0] is node.args[0]
    constant = sum(walker.walk(a) for a in node.args if a is not inner)  # type: ignore[misc]
    if node.is_named_expression_type() or isinstance(node, nodes.SumExpression):
        return "plus", constant, inner
    if isinstance(node, nodes.NegationExpression):
        return "times", -1.0, inner
    if isinstance(node, nodes.ProductExpression) and constant:
        return "times", constant, inner
    if isinstance(node, nodes.DivisionExpression) and inner_is_first and constant:
        return "times", 1 / constant, inner
    if isinstance(node, nodes.PowExpression) and inner_is_first and 0 < constant < 1:
        return "root", constant, inner
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in ("sqrt", "exp", "tanh", "atan"):
        return ("root", 0.5, inner) if node.getname() == "sqrt" else (node.getname(), 0.0, inner)
    return None


def split_monotone(
    expression: Any, sense: int, walker: Walker, may_transform: bool = True
) -> tuple[BackTransform, Any, float]:
    """h, g and a sign, such that sense · expression = h(sign · g) with h increasing.

    At most one root is taken, and last: the caller must see to it that g is never negative under it.
    """
    layers: list[tuple[str, float]] = [("times", float(sense))]
    kept, node = 0, expression
    while may_transform and layers[-1][0] != "root" and (layer := _layer(node, walker)) is not None:
        name, constant, node = layer
        layers.append((name, constant))
        if name not in _AFFINE:
            kept, expression = len(layers), node
    if not kept:
        return BackTransform(), expression, float(sense)
    flips = sum(name == "times" and constant < 0 for name, constant in layers[:kept])
    sign = -1.0 if flips % 2 else 1.0
    return BackTransform((("times", sign), *reversed(layers[:kept]))), expression, sign
