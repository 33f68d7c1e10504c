"""What a running solve tells whoever watches it."""

from typing import NamedTuple


class Step(NamedTuple):
    """One step of a batch of runs. The figures are the worst among the runs still going."""

    iteration: int
    running: int
    violation: float
    stationarity: float
    penalty: float
    length: float  # the shortest step


class Monitor:
    """Ignores everything. Subclasses show it."""

    wants_steps = False  # whether `step` is worth the cost of its figures

    def stage(self, text: str) -> None:
        """A new part of the work begins. `text` may hold the user's names."""

    def route(self, name: str) -> None:
        """This way to solve the model is taken now."""
        self.stage(f"Route: {name}")

    def step(self, step: Step) -> None:
        """A batch has taken a step."""

    def points(self, found: int, wanted: int) -> None:
        """The front so far has `found` points."""

    def gap(self, gap: float) -> None:
        """The front so far is proven to be within this share of the ranges. Not finite if nothing is proven."""

    def subproblem(self, incumbent: float, bound: float, nodes: int) -> None:
        """A MILP is still running. Its incumbent and its bound are infinite while it has none."""
