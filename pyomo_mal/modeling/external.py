"""Wraps a Pyomo `ExternalFunction` as a callback on numbers."""

import math
from typing import Any

from pyomo_mal.errors import ModelError

_DIFFERENCE_STEP = 1e-6  # relative: a shorter step would lose the Hessian in the noise of a user's gradient


def real_result(number: Any) -> float:
    """Returns a float. Raises `ValueError` for a complex number, such as (-1) ** 0.5, as `math` would."""
    if isinstance(number, complex) and number.imag:
        raise ValueError("math domain error: an ExternalFunction gives a complex number")
    return float(number.real if isinstance(number, complex) else number)


class ExternalCallback:
    """An `ExternalFunction` as a function of its variable arguments."""

    def __init__(self, function: Any, constants: tuple, is_integer: tuple[bool, ...]) -> None:
        """`constants` has one entry for each argument, with None for those that vary.

        `is_integer` marks the arguments that are integer variables. Their values are passed as `int` where possible.
        """
        self._function = function
        self._is_integer = is_integer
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
            full[place] = int(argument) if self._is_integer[place] and argument.is_integer() else argument
        is_fixed = [constant is not None for constant in self._constants]
        return self._function.evaluate_fgh(full, is_fixed, order)

    def _gradient(self, arguments: list[float]) -> list[float]:
        gradient = self._evaluate(arguments, 1)[1]
        return [real_result(gradient[k]) for k in self._free]

    def _hessian_by_differences(self, arguments: list[float]) -> list[float]:
        """Returns the upper triangle of the Hessian, column by column, by forward differences of the gradient."""
        here = self._gradient(arguments)
        entries = []
        for j, argument in enumerate(arguments):
            step = _DIFFERENCE_STEP * max(1.0, abs(argument))
            there = self._gradient([*arguments[:j], argument + step, *arguments[j + 1 :]])
            entries += [(there[i] - here[i]) / step for i in range(j + 1)]
        return entries

    def __call__(self, arguments: list[float], order: int) -> list[float]:
        """Returns the value and, if `order` is not 0, the gradient and the Hessian's upper triangle, as one list.

        All entries are NaN outside the function's domain.
        """
        count = len(arguments)
        derivatives = count + count * (count + 1) // 2 if order else 0
        undefined = [math.nan] * (1 + derivatives)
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
