"""The filter line search of Wächter and Biegler (2006), with their constants.

A step must reduce either θ = ‖c‖₁ or the barrier objective φ, and must not return to a pair (θ, φ) that an earlier
point beats in both. No multiplier takes part, so a wrong one cannot lead the run astray.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import dot, unset
from pyomo_mal.engine.newton.defined_variables import DefinedVariables
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.path import ALL, Chosen, Path, TrialPoint
from pyomo_mal.engine.newton.runs import Runs
from pyomo_mal.tolerances import SUM_ROUNDING

_FILTER_SIZE = 20  # entries; older ones are forgotten
_THETA_MARGIN = 1e-5  # γ_θ: the share of θ by which a step must reduce θ
_PHI_MARGIN = 1e-8  # γ_φ: or the share of θ by which it must reduce φ
_SMALL_THETA = 1e-4  # θ_min, as a multiple of the first θ, or of one if that is larger
_LARGEST_THETA = 1e4  # θ_max, likewise
_PHI_POWER = 2.3  # s_φ of the switching condition
_THETA_POWER = 1.1  # s_θ of the switching condition
_SHORTEST_LENGTH = 1e-7  # a run that can take no more of its step needs restoration
_TINY_STEP = 1e-9  # in sizes: the functions cannot tell such a step from none, but it still brings multipliers
_KEPT_DISTANCE = 1e-5  # the least share of each distance that a corrected step leaves
EXACTLY_FEASIBLE = 1e-10  # in sizes of a row: a smaller infeasibility cannot be reduced reliably


class Filter(NamedTuple):
    """Each run's filter, and what it must know of the last step."""

    entries: np.ndarray  # (runs, 2, entries): θ, then φ
    first_theta: np.ndarray
    last_theta: np.ndarray
    phi: np.ndarray  # the sum of its changes
    psi_change: np.ndarray  # in the last step
    promise: np.ndarray  # the decrease that the last step's slope predicted
    blocked: np.ndarray  # bool: the search has failed


class Restoration(NamedTuple):
    """The state of each run's restoration phase, made by `restoration`."""

    active: np.ndarray  # bool: the run minimises ‖c‖²/2 and this barrier, in units of `entry_square`
    barrier: np.ndarray
    entry_square: np.ndarray  # ‖c‖² when the phase began
    entry_theta: np.ndarray
    least_entry: np.ndarray  # the least θ at which any restoration began
    cycles: np.ndarray  # the restorations since that one


@dataclass
class FilterRuns(Runs):
    """`Runs` with the further state of the filter method."""

    barrier: np.ndarray = unset()  # the total
    relaxation: np.ndarray = unset()  # see `Geometry.relaxation`; the residuals are measured from it
    theta: np.ndarray = unset()
    near: np.ndarray = unset()  # the steps that began near a solution
    filter: Filter = unset()
    restoration: Restoration = unset()


def first_filter(theta: np.ndarray) -> Filter:
    """Returns empty filters for runs that start with this θ."""
    count = len(theta)
    unknown = np.full(count, np.inf)
    return Filter(
        entries=np.full((count, 2, _FILTER_SIZE), np.inf),
        first_theta=np.maximum(theta, 1.0),
        last_theta=unknown,
        phi=np.zeros(count),
        psi_change=unknown,
        promise=unknown,
        blocked=np.zeros(count, bool),
    )


def theta_of(geometry: Geometry, residuals: np.ndarray) -> np.ndarray:
    """Returns ‖c‖₁ in balanced sizes."""
    return dot(np.abs(residuals), 1 / geometry.scales.pivot_row)


def square_of(geometry: Geometry, residuals: np.ndarray) -> np.ndarray:
    """Returns ‖c‖² in balanced sizes."""
    return dot(residuals**2, geometry.scales.pivot_row**-2.0)


def passes(entries: np.ndarray, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """Marks the pairs (θ, φ) that beat every entry of their filter in θ or in φ."""
    return np.all((theta[:, None] < entries[:, 0]) | (phi[:, None] < entries[:, 1]), axis=1)


def with_entry(entries: np.ndarray, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """Returns the entries with this pair, less its margins, in place of the oldest."""
    entry = np.stack([(1 - _THETA_MARGIN) * theta, phi - _PHI_MARGIN * theta], axis=1)
    return np.concatenate([entries[:, :, 1:], entry[:, :, None]], axis=2)


def must_descend(theta: np.ndarray, first_theta: np.ndarray, rate: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Marks the runs that meet the switching condition, and so must lower φ.

    A nearly feasible run could otherwise converge to a feasible point that is no solution.
    """
    is_nearly_feasible = theta <= _SMALL_THETA * first_theta
    return is_nearly_feasible & (length * np.maximum(-rate, 0.0) ** _PHI_POWER > theta**_THETA_POWER)


class Trial(NamedTuple):
    """A trial point, and the filter's verdict on it."""

    place: TrialPoint
    excess: np.ndarray  # of c over its linear prediction
    phi: np.ndarray  # its change
    descends: np.ndarray  # it was tested by φ alone, and so needs no entry in the filter
    accepted: np.ndarray


class FilterSearch:
    """The filter as a merit function for `line_search.backtrack`: zero at an accepted point, and one elsewhere."""

    def __init__(
        self,
        path: Path,
        runs: FilterRuns,
        defined: DefinedVariables,
        c_rate: np.ndarray,
        barrier_rate: np.ndarray,
        rho: float,
    ) -> None:
        """Prepares the search. The rates are along the uncut step, and `rho` is the paper's ρ."""
        self._path = path
        self._runs = runs
        self._rho = rho
        geometry = path.geometry
        self._defined_variables = defined
        self._c_rate = path.cut[:, None] * c_rate
        self._full: Trial | None = None
        self._correction = np.zeros_like(path.dv)  # of second order: the points are v + α·dv + α²·correction
        restoration = runs.restoration
        residuals = runs.measures.residuals
        restoring_rate = dot(residuals / geometry.scales.pivot_row**2, c_rate) / restoration.entry_square
        self.rate = barrier_rate + np.where(restoration.active, restoring_rate, path.rate)
        self._noise = path.noise + SUM_ROUNDING * (dot(np.abs(runs.iterate.y), geometry.scales.row) + runs.barrier)

    def correct(self, correction: Callable[[np.ndarray], np.ndarray]) -> None:
        """Adds a second-order correction, back to the constraints, to each step whose full length is rejected."""
        geometry = self._path.geometry
        dv = self._path.dv
        full = self.trial(ALL, np.ones(len(dv)))
        n = geometry.problem.columns
        if not full.accepted.all():
            back = correction(np.nan_to_num(full.excess))
            size = np.linalg.norm(back[:, :n] / geometry.size[:n], axis=1)
            step_size = np.linalg.norm(dv[:, :n] / geometry.size[:n], axis=1)
            is_useful = ~full.accepted & (size < step_size)  # a correction that is longer than its step means nothing
            self._correction = np.where(is_useful[:, None], back, 0.0)
            self._full = None

    def next_filter(self, taken: Trial, blocked: np.ndarray) -> Filter:
        """Returns the filters after the step to `taken`. `blocked` marks the runs whose search has failed."""
        runs = self._runs
        old = self._runs.filter
        gets_entry = ~runs.restoration.active & (~taken.descends | blocked)
        entries = np.where(gets_entry[:, None, None], with_entry(old.entries, runs.theta, old.phi), old.entries)
        phi = old.phi + np.nan_to_num(taken.phi)
        return Filter(entries, old.first_theta, runs.theta, phi, taken.place.change, np.abs(self.rate), blocked)

    def trial(self, rows: Chosen, lengths: np.ndarray) -> Trial:
        """Returns the trial of these runs at these lengths. That of the full step is computed only once."""
        if not isinstance(rows, slice) or not (lengths == 1).all():
            return self._trial(rows, lengths)
        if self._full is None:
            self._full = self._trial(rows, lengths)
        return self._full

    def _trial(self, rows: Chosen, lengths: np.ndarray) -> Trial:
        """Evaluates and tests the points of these runs at these lengths."""
        path = self._path
        geometry = self._path.geometry
        runs = self._runs
        v = runs.iterate.v[rows]
        distance = runs.iterate.distance[rows]
        move = lengths[:, None] * (path.dv[rows] + lengths[:, None] * self._correction[rows])
        predicted = runs.measures.residuals[rows] + lengths[:, None] * self._c_rate[rows]
        move = self._defined_variables.followed(v, distance, move, predicted)
        place = path.at(rows, move)
        _, end, _, residuals, psi = place
        residuals -= runs.relaxation[rows]
        excess = residuals - predicted
        curved, at = geometry.curved
        if len(curved):  # a slack takes up the curvature of its constraint, if it has the room
            taken = excess[:, curved]
            taken *= geometry.slack_can_follow(distance[:, :, at] + geometry.sign[:, at] * move[:, None, at], taken)
            move[:, at] += taken
            end[:, at] = np.clip(v[:, at] + move[:, at], geometry.lower[at], geometry.upper[at])
            excess[:, curved] -= taken
            residuals[:, curved] -= taken
        ratios = geometry.sign * move[:, None] / distance
        logs = np.log1p(np.where(ratios > _KEPT_DISTANCE - 1, ratios, np.nan)).sum(axis=(1, 2))
        barrier = (dot(move, geometry.bound_damping(v)) - logs) / geometry.count
        phi = psi + runs.barrier[rows] * barrier
        theta = theta_of(geometry, residuals)
        is_tiny = (np.abs(move / geometry.size).max(axis=1, initial=0.0) < _TINY_STEP) & (lengths == 1)
        descends, accepted = self._filtered(rows, lengths * path.cut[rows], theta, phi, is_tiny)
        if runs.restoration.active.any():
            restores = self._restores(rows, lengths, residuals, barrier)
            accepted = np.where(runs.restoration.active[rows], restores, accepted)
        return Trial(place, excess, phi, descends, accepted & np.isfinite(phi + theta))

    def _filtered(
        self, rows: Chosen, length: np.ndarray, theta: np.ndarray, phi: np.ndarray, is_tiny: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Marks the trials that must lower φ, and those that are accepted. `phi` is the change of φ."""
        runs = self._runs
        before = runs.theta[rows]
        first = runs.filter.first_theta[rows]
        rate = self.rate[rows]
        descends = must_descend(before, first, rate, length)
        phi = phi - self._noise[rows] * (descends | (runs.measures.infeasibility[rows] < EXACTLY_FEASIBLE))
        better = (theta < (1 - _THETA_MARGIN) * before) | (phi <= -_PHI_MARGIN * before) | is_tiny
        accepted = np.where(descends, phi <= self._rho * length * rate, better & (length > _SHORTEST_LENGTH))
        allowed = passes(runs.filter.entries[rows], theta - SUM_ROUNDING * first, runs.filter.phi[rows] + phi)
        return descends, accepted & allowed & (theta < _LARGEST_THETA * first)

    def _restores(self, rows: Chosen, lengths: np.ndarray, residuals: np.ndarray, barrier: np.ndarray) -> np.ndarray:
        """Marks the trials that meet Armijo's condition for the restoration's objective."""
        runs = self._runs
        before = self._runs.measures.residuals[rows]
        row = self._path.geometry.scales.pivot_row
        change = dot(residuals - before, (residuals + before) / row**2) / (2 * runs.restoration.entry_square[rows])
        wanted = self._rho * lengths * self._path.cut[rows] * self.rate[rows]
        return change + runs.restoration.barrier[rows] * barrier <= wanted + SUM_ROUNDING

    def __call__(self, rows: Chosen, lengths: np.ndarray) -> np.ndarray:
        return np.where(self.trial(rows, lengths).accepted, 0.0, 1.0)[:, None]
