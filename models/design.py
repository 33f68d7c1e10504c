"""Eight constrained, disconnected or badly scaled problems from the literature."""

from collections.abc import Callable
from math import pi

from pyomo.environ import ConcreteModel, atan, cos, exp, sin, sqrt

from models.box import box, minimize


def tnk() -> ConcreteModel:
    """Tanaka's problem: the front lies on a wavy constraint and falls into pieces."""
    m, (a, b) = box((0, pi), (1e-9, pi))
    return minimize(
        m,
        [a, b],
        [a**2 + b**2 - 0.1 * cos(16 * atan(a / b)) >= 1, (a - 0.5) ** 2 + (b - 0.5) ** 2 <= 0.5],
    )


def osy() -> ConcreteModel:
    """Osyczka and Kundu's problem: five pieces, each with other active constraints."""
    m, (a, b, c, d, e, f) = box((0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10))
    gain = 25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2
    return minimize(
        m,
        [-gain, a**2 + b**2 + c**2 + d**2 + e**2 + f**2],
        [(2, a + b, 6), b - a <= 2, a - 3 * b <= 2, (c - 3) ** 2 + d <= 4, (e - 3) ** 2 + f >= 4],
    )


def zdt3(n: int = 30) -> ConcreteModel:
    """Zitzler, Deb and Thiele's third problem: five separate pieces."""
    m, x = box(*[(0, 1)] * n)
    g = 1 + 9 * sum(x[1:]) / (n - 1)
    return minimize(m, [x[0], g * (1 - sqrt(x[0] / g) - x[0] / g * sin(10 * pi * x[0]))])


def kursawe() -> ConcreteModel:
    """Kursawe's problem: disconnected, multimodal, and not differentiable on part of its Pareto set."""
    m, x = box(*[(-5, 5)] * 3)
    return minimize(
        m,
        [
            sum(-10 * exp(-0.2 * sqrt(x[i] ** 2 + x[i + 1] ** 2)) for i in range(2)),
            sum(abs(v) ** 0.8 + 5 * sin(v**3) for v in x),
        ],
    )


def dtlz2(n: int = 12) -> ConcreteModel:
    """Deb, Thiele, Laumanns and Zitzler's second problem: the front is an octant of the unit sphere."""
    m, x = box(*[(0, 1)] * n)
    r = 1 + sum((v - 0.5) ** 2 for v in x[2:])
    u, v = x[0] * pi / 2, x[1] * pi / 2
    return minimize(m, [r * cos(u) * cos(v), r * cos(u) * sin(v), r * sin(u)])


def four_bar_truss() -> ConcreteModel:
    """RE21 of Tanabe and Ishibuchi (2020): volume against displacement, five orders of magnitude apart."""
    r = 2**0.5
    m, (a, b, c, d) = box((1, 3), (r, 3), (r, 3), (1, 3))
    return minimize(m, [200 * (2 * a + r * b + sqrt(c) + d), 0.01 * (2 / a + 2 * r / b - 2 * r / c + 2 / d)])


def crashworthiness() -> ConcreteModel:
    """RE34 of Tanabe and Ishibuchi (2020): mass, deceleration and intrusion of a car front."""
    m, (a, b, c, d, e) = box(*[(1, 3)] * 5)
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    deceleration = (
        6.5856
        + 1.15 * a
        - 1.0427 * b
        + 0.9738 * c
        + 0.8364 * d
        - 0.3695 * a * d
        + 0.0861 * a * e
        + 0.3628 * b * d
        - 0.1106 * a**2
        - 0.3437 * c**2
        + 0.1764 * d**2
    )
    intrusion = (
        -0.0551
        + 0.0181 * a
        + 0.1024 * b
        + 0.0421 * c
        - 0.0073 * a * b
        + 0.024 * b * c
        - 0.0118 * b * d
        - 0.0204 * c * d
        - 0.008 * c * e
        - 0.0241 * b**2
        + 0.0109 * d**2
    )
    return minimize(m, [mass, deceleration, intrusion])


def welded_beam() -> ConcreteModel:
    """Deb's welded beam: cost against deflection, with stresses in psi (up to 1e8 inside the box)."""
    m, (h, length, t, b) = box((0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5))
    radius = sqrt((length**2 + (h + t) ** 2) / 4)
    primary = 6000 / (2**0.5 * h * length)
    secondary = 6000 * (14 + length / 2) * radius / (2**0.5 * h * length * (length**2 / 12 + (h + t) ** 2 / 4))
    shear = sqrt(primary**2 + secondary**2 + length * primary * secondary / radius)
    return minimize(
        m,
        [1.10471 * h**2 * length + 0.04811 * t * b * (14 + length), 2.1952 / (t**3 * b)],
        [shear <= 13600, 504000 / (t**2 * b) <= 30000, h <= b, 64746.022 * (1 - 0.0282346 * t) * t * b**3 >= 6000],
    )


PROBLEMS: dict[str, Callable[..., ConcreteModel]] = {
    "tnk": tnk,
    "osy": osy,
    "zdt3": zdt3,
    "kursawe": kursawe,
    "dtlz2": dtlz2,
    "four_bar_truss": four_bar_truss,
    "crashworthiness": crashworthiness,
    "welded_beam": welded_beam,
}
