"""Takes an increasing function off an objective, such as the root in sqrt(variance).

What is left, the transformed objective, has the same efficient points and is often smoother. A `BackTransform`
(`problem/back_transform.py`) gives the original objective back.
"""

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
    """Returns the outermost operation as (name, constant, argument), or None unless it is monotone in one argument."""
    if not _varies(node) or not (isinstance(node, _OPERATIONS) or node.is_named_expression_type()):
        return None
    varying = list(islice(filter(_varies, node.args), 2))
    if len(varying) != 1:
        return None
    argument = varying[0]
    argument_is_first = varying[0] is node.args[0]
    constant = sum(walker.walk(a) for a in node.args if a is not argument)  # type: ignore[misc]
    if node.is_named_expression_type() or isinstance(node, nodes.SumExpression):
        return "plus", constant, argument
    if isinstance(node, nodes.NegationExpression):
        return "times", -1.0, argument
    if isinstance(node, nodes.ProductExpression) and constant:
        return "times", constant, argument
    if isinstance(node, nodes.DivisionExpression) and argument_is_first and constant:
        return "times", 1 / constant, argument
    if isinstance(node, nodes.PowExpression) and argument_is_first and 0 < constant < 1:
        return "root", constant, argument
    if isinstance(node, nodes.UnaryFunctionExpression):
        if node.getname() == "sqrt":
            return "root", 0.5, argument
        if node.getname() in ("exp", "tanh", "atan"):
            return node.getname(), 0.0, argument
    return None


def split_monotone(
    expression: Any, sense: int, walker: Walker, may_transform: bool = True
) -> tuple[BackTransform, Any, float]:
    """Returns h, g and a sign, such that sense · expression = h(sign · g) with h increasing.

    At most one root is taken, and last: the caller must see to it that g is never negative under it.
    """
    layers: list[tuple[str, float]] = [("times", float(sense))]
    kept = 0  # the layers up to the innermost one that is not affine
    node = expression
    while may_transform and layers[-1][0] != "root":
        layer = _layer(node, walker)
        if layer is None:
            break
        name, constant, node = layer
        layers.append((name, constant))
        if name not in _AFFINE:
            kept = len(layers)
            expression = node
    if not kept:
        return BackTransform(), expression, float(sense)
    flips = sum(name == "times" and constant < 0 for name, constant in layers[:kept])
    sign = -1.0 if flips % 2 else 1.0
    return BackTransform((("times", sign), *reversed(layers[:kept]))), expression, sign
