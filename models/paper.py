"""The fourteen problems in Table 1 of Tougma and Somé (2025), with that table's bounds.

The paper is "Global optimization algorithm based on augmented Lagrangian for multiobjective optimization problems".
Where its table lists several sizes, `n` defaults to the largest.
"""

from collections.abc import Callable
from typing import Any

from pyomo.environ import ConcreteModel, cos, exp, sin, sqrt

from models.box import box, minimize


def dgo1() -> ConcreteModel:
    """Two shifted sines: the same front recurs in each period."""
    m, (x,) = box((-10, 13))
    return minimize(m, [sin(x), sin(x + 0.7)])


def bnh1() -> ConcreteModel:
    """Two convex quadratics under two circular constraints."""
    m, (a, b) = box((0, 5), (0, 5))
    return minimize(
        m,
        [4 * a**2 + 4 * b**2, (a - 5) ** 2 + (b - 5) ** 2],
        [(a - 5) ** 2 + b**2 <= 25, (a - 8) ** 2 + (b + 3) ** 2 >= 7.7],
    )


def sch() -> ConcreteModel:
    """Two parabolas. The Pareto set is [0, 2]."""
    m, (x,) = box((-4, 4))
    return minimize(m, [x**2, (x - 2) ** 2])


def _zdt(shape: Callable[[Any], Any], n: int) -> ConcreteModel:
    m, x = box((0, 1), *[(0, 0.01)] * (n - 1))
    g = 1 + 9 * sum(x[1:]) / (n - 1)
    return minimize(m, [x[0], g * (1 - shape(x[0] / g))])


def zdt1(n: int = 30) -> ConcreteModel:
    """The convex front f2 = 1 - sqrt(f1), whose slope is infinite at f1 = 0."""
    return _zdt(sqrt, n)


def zdt2(n: int = 30) -> ConcreteModel:
    """The concave front f2 = 1 - f1², where a weighted sum finds only the ends."""
    return _zdt(lambda ratio: ratio**2, n)


def jos1(n: int = 50) -> ConcreteModel:
    """Two spheres. On the Pareto set all variables share one value in [0, 2]."""
    m, x = box(*[(-2, 2)] * n)
    return minimize(m, [sum(v**2 for v in x) / n, sum((v - 2) ** 2 for v in x) / n])


def fon(n: int = 50) -> ConcreteModel:
    """Two narrow wells in a plateau on which the gradients vanish."""
    m, x = box(*[(-4, 4)] * n)
    return minimize(m, [1 - exp(-sum((v - s * n**-0.5) ** 2 for v in x)) for s in (1, -1)])


def mlf1() -> ConcreteModel:
    """A widening spiral: each turn has a local front, and the outermost is the global one."""
    m, (x,) = box((0, 20))
    return minimize(m, [(1 + x / 20) * sin(x), (1 + x / 20) * cos(x)])


def le1() -> ConcreteModel:
    """Roots of the distances to two points, with no derivative at either end of the front."""
    m, (a, b) = box((-5, 10), (-5, 10))
    return minimize(m, [(a**2 + b**2) ** 0.125, ((a - 0.5) ** 2 + (b - 0.5) ** 2) ** 0.25])


def ikk1() -> ConcreteModel:
    """Three objectives whose front is only a curve."""
    m, (a, b) = box((-50, 50), (-50, 50))
    return minimize(m, [a**2, (a - 20) ** 2, b**2])


def dd1() -> ConcreteModel:
    """A sphere against a cubic, whose best value lies in a corner of the box."""
    m, x = box(*[(-20, 20)] * 5)
    return minimize(m, [sum(v**2 for v in x), 3 * x[0] + 2 * x[1] - x[2] / 3 + 0.01 * (x[3] - x[4]) ** 3])


def deb() -> ConcreteModel:
    """The global front lies in a valley 0.004 wide, beside a broad local one."""
    m, (a, b) = box((0.1, 1), (0, 1))
    h = 2 - exp(-(((b - 0.2) / 0.004) ** 2)) - 0.8 * exp(-(((b - 0.6) / 0.4) ** 2))
    return minimize(m, [a, h / a])


def fds(n: int = 10) -> ConcreteModel:
    """Three convex objectives of very different sizes."""
    m, x = box(*[(-2, 2)] * n)
    indexed = list(enumerate(x, 1))
    return minimize(
        m,
        [
            sum(i * (v - i) ** 4 for i, v in indexed) / n**2,
            exp(sum(x) / n) + sum(v**2 for v in x),
            sum(i * (n - i + 1) * exp(-v) for i, v in indexed) / (n * (n + 1)),
        ],
    )


def tridia() -> ConcreteModel:
    """Three convex quadratics that all vanish at (0.5, 1, 2), outside the box."""
    m, (a, b, c) = box(*[(-1, 1)] * 3)
    return minimize(m, [(2 * a - 1) ** 2, 2 * (2 * a - b) ** 2, 3 * (2 * b - c) ** 2])


PROBLEMS: dict[str, Callable[..., ConcreteModel]] = {
    "dgo1": dgo1,
    "bnh1": bnh1,
    "sch": sch,
    "zdt1": zdt1,
    "zdt2": zdt2,
    "jos1": jos1,
    "fon": fon,
    "mlf1": mlf1,
    "le1": le1,
    "ikk1": ikk1,
    "dd1": dd1,
    "deb": deb,
    "fds": fds,
    "tridia": tridia,
}
