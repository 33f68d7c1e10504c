"""An interval holds every value that NumPy finds in its box."""

import numpy as np
import pytest

from pyomo_mal.problem.intervals import Subexpression, applied, constant

UNARY = ["exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh"]
RULES = {
    **{word: lambda u, _, word=word: getattr(np, word)(u) for word in [*UNARY, "atanh"]},
    **{f"^{k}": lambda u, _, k=k: u**k for k in (-2, -1, 2, 3)},
    "power": lambda u, _: u**-0.5,
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}


@pytest.mark.parametrize("word", RULES)
def test_an_interval_holds_every_value(word):
    random = np.random.default_rng(0)
    ends = np.sort(random.choice([-1, 0, 1, 1], (2, 2, 500)) * 10 ** random.uniform(-2, 1.5, (2, 2, 500)), axis=1)
    shares = np.vstack([np.zeros((1, 2, 500)), np.ones((1, 2, 500)), random.uniform(size=(200, 2, 500))])
    samples = np.clip(ends[:, 0] + shares * (ends[:, 1] - ends[:, 0]), ends[:, 0], ends[:, 1])
    first, second = (Subexpression("v", (), low, high) for low, high in ends)
    others = [constant(np.full(500, -0.5))] if word == "power" else [second] * (word in ("+", "*", "/", "**"))
    node = applied(word, first, *others)
    with np.errstate(all="ignore"):
        values = RULES[word](samples[:, 0], samples[:, 1])
        room = 1e-12 * np.abs(values)
        assert not (np.isfinite(values) & ((values < node.low - room) | (values > node.high + room))).any()
    assert (np.isfinite(node.low) & np.isfinite(node.high)).any()
