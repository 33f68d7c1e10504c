"""A Pyomo `ExternalFunction` as a callback on numbers."""

import math
from typing import Any

from pyomo_mal.errors import ModelError

_DIFFERENCE_STEP = 1e-6  # relative: a shorter step would lose the Hessian in the noise of a user's gradient


def real_result(number: Any) -> float:
    """Python gives (-1) ** 0.5 a complex value where `math` would raise. Both mean: outside the domain."""
    if isinstance(number, complex) and number.imag:
        raise ValueError("math domain error: an ExternalFunction gives a complex number")
    return float(number.real if isinstance(number, complex) else number)


class ExternalCallback:
    """The function of its variable arguments. `constants` holds the others, and None in the variables' places."""

    def __init__(self, function: Any, constants: tuple, counts: tuple[bool, ...]) -> None:
        """`counts` marks the places of integer variables, whose whole values are passed as integers."""
        self._function, self._counts = function, counts
        self._constants = list(constants)
        self._free = [k for k, constant in enumerate(constants) if constant is None]
        # Pyomo does not tell in public which derivatives a Python function was given.
        supplies_all = getattr(function, "_fgh", True) is not None
        if not supplies_all and function._grad is None:
            raise ModelError(
                f"The ExternalFunction {function.name} has no derivatives. Give it gradient= (and, if you can, "
                "hessian=), or fgh=."
            )
        self._has_hessian = supplies_all or function._hess is not None
        if hasattr(function, "_fcn_id"):  # Pyomo passes this integer as a last, hidden argument
            self._constants[-1] = function._fcn_id

    def _evaluate(self, arguments: list[float], order: int) -> tuple:
        full = self._constants.copy()
        for place, argument in zip(self._free, arguments, strict=True):
            full[place] = int(argument) if self._counts[place] and argument.is_integer() else argument
        return self._function.evaluate_fgh(full, [constant is not None for constant in self._constants], order)

    def _gradient(self, arguments: list[float]) -> list[float]:
        gradient = self._evaluate(arguments, 1)[1]
        return [real_result(gradient[k]) for k in self._free]

    def _hessian_by_differences(self, arguments: list[float]) -> list[float]:
        here, entries = self._gradient(arguments), []
        for j, argument in enumerate(arguments):
            step = _DIFFERENCE_STEP * max(1.0, abs(argument))
            there = self._gradient([*arguments[:j], argument + step, *arguments[j + 1 :]])
            entries += [(there[i] - here[i]) / step for i in range(j + 1)]
        return entries

    def __call__(self, arguments: list[float], order: int) -> list[float]:
        count = len(arguments)
        undefined = [math.nan] * (1 + (count + count * (count + 1) // 2 if order else 0))
        if not all(map(math.isfinite, arguments)):
            return undefined
        try:
            if not order:
                return [real_result(self._evaluate(arguments, 0)[0])]
            value, gradient, hessian = self._evaluate(arguments, 2 if self._has_hessian else 1)
            if hessian is None:
                entries = self._hessian_by_differences(arguments)
            else:
                entries = [hessian[i + j * (j + 1) // 2] for j in self._free for i in self._free if i <= j]
            return list(map(real_result, [value, *(gradient[k] for k in self._free), *entries]))
        except (ArithmeticError, ValueError) as error:
            # Outside its domain the step is rejected. Any other error is the user's to see.
            if isinstance(error, ValueError) and "domain" not in str(error) and "expected a" not in str(error):
                raise
            return undefined
