"""Automatic differentiation of one shape: its values and exact derivatives, for many terms and points at once.

CasADi differentiates the shape. Its instructions are then replayed on NumPy arrays, which on wide batches is
about twenty times as fast as CasADi's own `map`.
"""

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from pyomo_mal.problem.expansion import Callback, Shape
from pyomo_mal.problem.postfix import fold

INTRINSICS = ["exp", "log", "sin", "cos", "tan", "asin", "acos", "atan"]
INTRINSICS += ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh"]
_LARGEST_JUMP = 1e300  # branches that differ by more, as when one has no value, are not blended
_OFFSET_POWER = 4  # of the blend width: an offset under a root that keeps its slope at zero finite
_ARITHMETIC = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "**": operator.pow}
_UFUNCS: dict[int, Callable[..., Any]] = {
    getattr(ca, f"OP_{name.upper()}"): function
    for name, function in {
        **{name: getattr(np, name) for name in (*INTRINSICS, "sqrt", "fabs", "sign", "fmin", "fmax")},
        "add": np.add,
        "sub": np.subtract,
        "mul": np.multiply,
        "div": np.divide,
        "neg": np.negative,
        "sq": np.square,
        "pow": np.power,
        "constpow": np.power,
        "assign": np.positive,
        "twice": lambda a: a + a,
        "inv": lambda a: 1.0 / a,
        "lt": lambda a, b: 1.0 * (a < b),
        "le": lambda a, b: 1.0 * (a <= b),
        "eq": lambda a, b: 1.0 * (a == b),
        "ne": lambda a, b: 1.0 * (a != b),
        "not": lambda a: 1.0 * (a == 0),
        "and": lambda a, b: 1.0 * ((a != 0) & (b != 0)),
        "or": lambda a, b: 1.0 * ((a != 0) | (b != 0)),
        "if_else_zero": lambda a, b: np.where(a != 0, b, 0.0),
    }.items()
}


def _switch(holds: Any, margin: Any, then: Any, otherwise: Any, blend_width: Any) -> Any:
    """Returns `then` where the condition holds and else `otherwise`, blended while the margin is near zero."""
    t = margin / blend_width
    share = (2 + 3 * t - t**3) / 4  # the cubic that rises from 0 to 1 and is level at both ends
    blend = otherwise + share * (then - otherwise)
    usable = ca.logic_and(ca.fabs(margin) < blend_width, ca.fabs(then - otherwise) < _LARGEST_JUMP)
    return ca.if_else(usable, blend, ca.if_else(holds, then, otherwise))


def _expression(shape: Shape, variables: list, constants: list, blend_width: Any) -> Any:
    """Returns the shape's formula as a CasADi expression."""

    def apply(word: str, first: Any, *others: Any) -> Any:
        if word in _ARITHMETIC:
            return _ARITHMETIC[word](first, *others)
        if word.startswith("^"):
            return first ** int(word[1:])
        if word == "sqrt":
            return ca.sqrt(first + blend_width**_OFFSET_POWER)
        if word == "power":
            return (first + blend_width**_OFFSET_POWER) ** others[0]
        if word == "if==":
            return ca.if_else(first == 0, *others)
        if word.startswith("if"):
            holds = first > 0 if word == "if>" else first >= 0
            return _switch(holds, first, others[0], others[1], blend_width)
        return getattr(ca, word)(first)

    assert isinstance(shape.formula, str)
    return fold(shape.formula, (variables[slot] for slot in shape.slots), constants, apply)


class _Program:
    """A CasADi function as NumPy calls on a list of registers that starts with the inputs."""

    def __init__(self, inputs: list, outputs: list) -> None:
        function = ca.Function("shape", [ca.vertcat(*inputs)], [ca.cse(ca.densify(ca.vertcat(*outputs)))])
        self.registers: list = [None] * len(inputs)
        self.calls: list[tuple[Callable[..., Any], int, int, int]] = []
        self.outputs = [0] * function.nnz_out(0)
        holder: dict[int, int] = {}  # CasADi's work slot -> the register that now has its value
        scratch: dict[int, int] = {}  # reused as CasADi reuses it, so that few arrays are alive at once
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            source = function.instruction_input(k)
            target = function.instruction_output(k)
            if code == ca.OP_INPUT:
                holder[target[0]] = source[1]
            elif code == ca.OP_CONST:
                holder[target[0]] = self._register(np.float64(function.instruction_constant(k)))
            elif code == ca.OP_OUTPUT:
                self.outputs[target[1]] = holder[source[0]]
                scratch.pop(source[0], None)
            else:
                if target[0] not in scratch:
                    scratch[target[0]] = self._register(None)
                second = holder[source[1]] if len(source) > 1 else -1
                self.calls.append((_UFUNCS[code], holder[source[0]], second, scratch[target[0]]))
                holder[target[0]] = scratch[target[0]]

    def _register(self, value: Any) -> int:
        self.registers.append(value)
        return len(self.registers) - 1

    def __call__(self, inputs: list) -> list:
        registers = inputs + self.registers[len(inputs) :]
        for function, first, second, target in self.calls:
            if second < 0:
                registers[target] = function(registers[first])
            else:
                registers[target] = function(registers[first], registers[second])
        return [registers[k] for k in self.outputs]


class FormulaTape:
    """The programs that evaluate a formula and its derivatives.

    `value` and `derivatives` take [variables..., constants..., blend width] and give a list of arrays.

    The derivatives are the gradient, then the Hessian entries at `pairs`.
    """

    def __init__(self, shape: Shape) -> None:
        assert isinstance(shape.formula, str)
        variables = [ca.SX.sym("v") for _ in range(max(shape.slots) + 1)]
        constants = [ca.SX.sym("c") for _ in range(shape.formula.split().count("c"))]
        inputs = [*variables, *constants, ca.SX.sym("blend_width")]
        value = _expression(shape, variables, constants, inputs[-1])
        hessian, gradient = ca.hessian(value, ca.vertcat(*variables))
        upper = ca.triu(hessian)
        self.pairs = list(zip(*upper.sparsity().get_triplet(), strict=True))
        self.value = _Program(inputs, [value])
        self.derivatives = _Program(inputs, [gradient, *upper.nonzeros()])


class CallbackTape:
    """The interface of `FormulaTape` for a user's function, which is called once for each term and point."""

    def __init__(self, callback: Callback, count: int) -> None:
        self.callback = callback
        self.pairs = [(i, j) for j in range(count) for i in range(j + 1)]

    def _call(self, inputs: Sequence, order: int) -> list:
        arguments = np.stack(inputs[:-1], axis=-1)
        results = np.array([self.callback(row, order) for row in arguments.reshape(-1, len(inputs) - 1).tolist()])
        outputs = 1 if order == 0 else len(inputs) + len(self.pairs)
        return list(results.T.reshape(outputs, *arguments.shape[:-1]))

    def value(self, inputs: list) -> list:
        return self._call(inputs, 0)

    def derivatives(self, inputs: list) -> list:
        return self._call(inputs, 2)[1:]


_formula_tape = lru_cache(maxsize=512)(FormulaTape)


def tape_of(shape: Shape | None) -> FormulaTape | CallbackTape:
    """Returns the tape of a shape. That of a formula is cached."""
    assert shape is not None
    return _formula_tape(shape) if isinstance(shape.formula, str) else CallbackTape(shape.formula, len(shape.slots))
