"""The words of a formula, and the one loop that reads it.

A formula is written in postfix (reverse Polish) order: "v c * exp" is exp(v·c).

v, c              the next variable, the next constant
+  *  /           of two arguments
^3, ^-1           an integer power
power             a positive base to a constant exponent; ** takes any exponent
if>  if>=  if==   of a margin that is compared with zero, the value if that holds, and the value if not
sqrt, exp, …      of one argument
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")

_BINARY = ("+", "*", "/", "**", "power")


def arity(word: str) -> int:
    """Returns the number of arguments that a word takes."""
    if word in ("v", "c"):
        return 0
    if word.startswith("if"):
        return 3
    return 2 if word in _BINARY else 1


def fold(formula: str, variables: Iterable[T], constants: Iterable[T], apply: Callable[..., T]) -> T:
    """Evaluates a formula with these values for each "v" and each "c" in turn, by `apply(word, *arguments)`."""
    leaves = {"v": iter(variables), "c": iter(constants)}
    stack: list[T] = []
    for word in formula.split():
        if word in leaves:
            stack.append(next(leaves[word]))
        else:
            count = arity(word)
            stack[-count:] = [apply(word, *stack[-count:])]
    return stack.pop()
