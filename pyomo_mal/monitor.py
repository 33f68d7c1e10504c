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
    """Receives the events of a running solve. This base class ignores them; those in `progress.py` show them."""

    wants_steps = False  # whether `step` is worth the cost of its figures

    def stage(self, text: str) -> None:
        """Reports that a new part of the work begins. `text` may hold the user's names."""

    def route(self, name: str) -> None:
        """Reports the route by which the model is now being solved."""
        self.stage(f"Route: {name}")

    def step(self, step: Step) -> None:
        """Reports that a batch of runs has taken a step."""

    def points(self, found: int, wanted: int) -> None:
        """Reports how many points the front has so far."""

    def gap(self, gap: float) -> None:
        """Reports the front's proven gap so far, as a share of the ranges. It is not finite if nothing is proven."""

    def subproblem(self, incumbent: float, bound: float, nodes: int) -> None:
        """Reports on a MILP that is still running. Its incumbent and its bound are infinite while it has none."""
