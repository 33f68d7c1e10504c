"""Fronts from closed forms."""

import itertools

import numpy as np

from pyomo_mal.front.front import Front


def make_front(objectives, **given):
    """A front with these objective values, all minimised unless `senses` is given."""
    objectives = np.array(objectives, float)
    count, width = objectives.shape
    fields = {name: np.array(value) if name in ARRAYS else value for name, value in given.items()}
    senses = fields.setdefault("senses", np.ones(width))
    variables = len(fields.setdefault("variable_names", []))
    constraints = len(fields.setdefault("constraint_names", []))
    signed = objectives * senses if count else np.full((1, width), np.nan)
    defaults = {
        "objective_names": [f"f{j + 1}" for j in range(width)],
        "units": [""] * width,
        "importance": np.ones(width),
        "priorities": np.zeros(width),
        "ideal": signed.min(axis=0) * senses,
        "nadir": signed.max(axis=0) * senses,
        "variables": np.zeros((count, variables)),
        "violation": np.zeros(count),
        "stationarity": np.zeros(count),
        "weights": np.full((count, width), 1 / max(width, 1)),
        "duals": np.zeros((count, constraints)),
        "reduced_costs": np.zeros((count, variables)),
        "binding": np.zeros((count, constraints), bool),
    }
    return Front(objectives=objectives, **(defaults | fields))


ARRAYS = {"senses", "importance", "priorities", "variables", "weights", "duals", "binding", "point_gaps", "plans"}
ARRAYS |= {"discrete", "variable_bounds", "reduced_costs"}


def parabolas(count=11, **given):
    """Minimise cost = 100·x² and maximise reach = −(1 − x)² for x in [0, 1]. Point i has x = i / (count − 1)."""
    x = np.linspace(0, 1, count)
    weights = np.column_stack([1 - x, 100 * x])  # from w₁·200x − w₂·2(1 − x) = 0
    fields = {
        "objective_names": ["cost", "reach"],
        "units": ["EUR", "km"],
        "senses": [1, -1],
        "variable_names": ["x"],
        "variables": x[:, None],
        "weights": weights / weights.sum(axis=1, keepdims=True),
        "selected": count // 2,
    }
    return make_front(np.column_stack([100 * x**2, -((1 - x) ** 2)]), **(fields | given))


def simplex(width, divisions):
    """All points of the unit simplex whose coordinates are multiples of 1 / divisions."""
    grid = itertools.product(range(divisions + 1), repeat=width)
    return np.array([point for point in grid if sum(point) == divisions]) / divisions


def sphere(width, divisions, **given):
    """The concave front |f| = 1, whose normal at f is f."""
    weights = simplex(width, divisions)
    return make_front(weights / np.linalg.norm(weights, axis=1, keepdims=True), weights=weights, **given)
