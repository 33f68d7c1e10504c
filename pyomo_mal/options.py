"""The options of a solve, frozen. `solve/option_values.py` converts and checks what users give."""

from dataclasses import dataclass, field
from typing import Any

# Two points count as one if they are closer than both of these.
_SAME_POINT_SHARE_OF_RANGE = 2e-4
_SAME_POINT_SHARE_OF_SPACING = 0.05  # of 1 / points, so that a front of many points still fits


@dataclass(frozen=True)
class Options:
    """The options of one solve, with their defaults. docs/reference/options.md explains each."""

    points: int = 100  # with points="all", or with `gap` alone, the most that a front can hold
    all_points: bool = False  # no option of its own: it is set by points="all"
    front: bool = True
    gap: float | None = None
    proof: bool | str = "auto"
    callback: Any = None
    method: str = "newton"
    weight_solver: str | None = None  # None: "auto" with newton, "cvxpy" with steepest
    mip_solver: str = "auto"
    mip_options: dict[str, Any] | None = field(default=None, repr=False)  # it may hold the secret of a licence
    objectives: tuple[Any, ...] | None = None
    select: str | dict[str, float] = "compromise"
    # The options limit, price and so on, as {option: {objective's name: setting}}. They reach the search in its goals.
    tags: dict[str, dict[str, Any]] = field(default_factory=dict)
    alternatives: int = 0
    slack: float | dict[str, float] = 0.05
    differ_in: tuple[Any, ...] | None = None
    record: tuple[Any, ...] | None = None
    tol: float = 1e-6
    feasibility_tol: float = 1e-6
    starts: int | None = None
    seed: int = 0
    timelimit: float | None = None
    tee: bool = False
    load_solutions: bool = True
    relax_integers: bool = False
    workers: int | str | None = None  # None: "auto" where that leaves the front as it is
    executor: Any = None
    checkpoint: str | None = None
    warmstart: Any = None  # None, True or a Front
    max_iterations: int | None = None  # steps of one run; None: 3,000 with newton, 5,000 with steepest

    # The parameters of the paper's method, with its symbols.
    sufficient_decrease: float = 1e-4  # ρ
    step_shrink: float = 0.5  # δ
    search_memory: int = 4  # M
    feasibility_progress: float = 0.9  # σ
    penalty_growth: float = 10.0  # α
    initial_penalty: float = 100.0  # τ₀
    max_penalty: float = 1e12
    equality_multiplier_min: float = -1e12  # the paper prints 0
    equality_multiplier_max: float = 1e12  # λ̄; the paper prints 1
    inequality_multiplier_max: float = 1e5  # μ̄
    initial_tolerance: float = 1e-2  # ε₀

    @property
    def needs_proof(self) -> bool:
        return self.proof is True or self.gap is not None or self.all_points

    @property
    def wants_alternatives(self) -> bool:
        return self.alternatives > 0 or self.differ_in is not None

    @property
    def apart(self) -> float:
        """The distance below which two points count as one, as a share of the ranges."""
        return min(_SAME_POINT_SHARE_OF_RANGE, _SAME_POINT_SHARE_OF_SPACING / self.points)
