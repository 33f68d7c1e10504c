"""The filter line search of Wächter and Biegler (2006), with their constants.

A step must reduce either θ = ‖c‖₁ or the barrier objective φ, and must not return to a pair (θ, φ) that an earlier
point beats in both. No multiplier takes part, so a wrong one cannot lead the run astray.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_mal.engine.batch import dot, unset
from pyomo_mal.engine.newton.following import Followers
from pyomo_mal.engine.newton.geometry import Geometry
from pyomo_mal.engine.newton.path import ALL, NOISE, Chosen, Path
from pyomo_mal.engine.newton.runs import Runs

ENTRIES = 20  # of a filter; older ones are forgotten
_THETA_MARGIN, _PHI_MARGIN = 1e-5, 1e-8
_SMALL_THETA, _LARGEST_THETA = 1e-4, 1e4  # of the first θ, or of one if that is less
_PHI_POWER, _THETA_POWER = 2.3, 1.1
_SHORTEST = 1e-7  # a run that can take no more of its step needs restoration
_IMPERCEPTIBLE = 1e-9  # in sizes: the functions cannot tell such a step from none, but it still brings multipliers
_KEPT_GAP = 1e-5  # the least that a corrected step leaves of each gap
EXACTLY_FEASIBLE = 1e-10  # in sizes of a row


@dataclass
class FilterRuns(Runs):
    barrier: np.ndarray = unset()  # the total
    filter: np.ndarray = unset()  # (runs, 2, entries): θ, then φ
    theta: np.ndarray = unset()
    opening: np.ndarray = unset()  # see `Geometry.opening`; the residuals are measured from it
    last_theta: np.ndarray = unset()
    first_theta: np.ndarray = unset()
    phi: np.ndarray = unset()  # the sum of its changes
    change: np.ndarray = unset()  # of ψ in the last step
    blocked: np.ndarray = unset()  # bool: the search has failed
    restoring: np.ndarray = unset()  # bool: the run minimises ‖c‖²/2 and a barrier, in units of `entry_square`
    entry_theta: np.ndarray = unset()
    least_entry: np.ndarray = unset()
    cycles: np.ndarray = unset()
    entry_square: np.ndarray = unset()
    restoring_barrier: np.ndarray = unset()
    promise: np.ndarray = unset()  # the decrease that the last step's slope predicted


def theta_of(geometry: Geometry, residuals: np.ndarray) -> np.ndarray:
    return np.abs(residuals) @ (1 / geometry.scales.pivot_row)


def square_of(geometry: Geometry, residuals: np.ndarray) -> np.ndarray:
    return residuals**2 @ geometry.scales.pivot_row**-2.0


def passes(entries: np.ndarray, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    return np.all((theta[:, None] < entries[:, 0]) | (phi[:, None] < entries[:, 1]), axis=1)


def with_entry(entries: np.ndarray, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    entry = np.stack([(1 - _THETA_MARGIN) * theta, phi - _PHI_MARGIN * theta], axis=1)
    return np.concatenate([entries[:, :, 1:], entry[:, :, None]], axis=2)


def must_descend(theta: np.ndarray, first_theta: np.ndarray, rate: np.ndarray, length: np.ndarray) -> np.ndarray:
    """A nearly feasible run must lower φ, or it could converge to a feasible point that is no solution."""
    return (theta <= _SMALL_THETA * first_theta) & (length * np.maximum(-rate, 0.0) ** _PHI_POWER > theta**_THETA_POWER)


class Trial(NamedTuple):
    move: np.ndarray
    values: np.ndarray
    excess: np.ndarray  # of c over its linear prediction
    psi: np.ndarray  # the changes of ψ and of φ
    phi: np.ndarray
    descends: np.ndarray  # it was judged by φ alone, and so needs no entry in the filter
    accepted: np.ndarray


class FilterSearch:
    """For `line_search.backtrack`, the merit of a point is zero if it is accepted, and one if not."""

    def __init__(
        self,
        path: Path,
        runs: FilterRuns,
        followers: Followers,
        c_rate: np.ndarray,
        barrier_rate: np.ndarray,
        rho: float,
    ) -> None:
        """The rates are along the uncut step. `rho` is the paper's ρ."""
        self._path, self._runs, self._rho, geometry = path, runs, rho, path.geometry
        self._followers = followers
        self._c_rate = path.cut[:, None] * c_rate
        self._whole: Trial | None = None
        self._bend = np.zeros_like(path.dv)  # the second-order correction: the points are v + α·dv + α²·bend
        restoring_rate = dot(runs.residuals / geometry.scales.pivot_row**2, c_rate) / runs.entry_square
        self.rate = barrier_rate + np.where(runs.restoring, restoring_rate, path.rate)
        self._noise = path.noise + NOISE * (np.abs(runs.y) @ geometry.scales.row + runs.barrier)

    def correct(self, correction: Callable[[np.ndarray], np.ndarray]) -> None:
        """Bend each rejected step back to the constraints. A bend that is longer than its step means nothing."""
        geometry, dv = self._path.geometry, self._path.dv
        whole, n = self.trial(ALL, np.ones(len(dv))), geometry.problem.columns
        if not whole.accepted.all():
            bend = correction(np.nan_to_num(whole.excess))
            bend_size, step_size = (np.linalg.norm(move[:, :n] / geometry.size[:n], axis=1) for move in (bend, dv))
            self._bend, self._whole = np.where((~whole.accepted & (bend_size < step_size))[:, None], bend, 0.0), None

    def trial(self, rows: Chosen, lengths: np.ndarray) -> Trial:
        if not isinstance(rows, slice) or not (lengths == 1).all():
            return self._trial(rows, lengths)
        if self._whole is None:
            self._whole = self._trial(rows, lengths)
        return self._whole

    def _trial(self, rows: Chosen, lengths: np.ndarray) -> Trial:
        path, geometry, runs = self._path, self._path.geometry, self._runs
        move, gap = lengths[:, None] * (path.dv[rows] + lengths[:, None] * self._bend[rows]), runs.gap[rows]
        predicted = runs.residuals[rows] + lengths[:, None] * self._c_rate[rows]
        move = self._followers.followed(runs.v[rows], gap, move, predicted)
        _, _, values, residuals, psi = path.at(rows, move)
        residuals -= runs.opening[rows]
        excess = residuals - predicted
        curved, at = geometry.curved
        if len(curved):  # a slack takes up the curvature of its constraint, if it has the room
            taken = excess[:, curved]
            taken *= geometry.slack_can_follow(gap[:, :, at] + geometry.sign[:, at] * move[:, None, at], taken)
            move[:, at] += taken
            excess[:, curved] -= taken
            residuals[:, curved] -= taken
        ratios = geometry.sign * move[:, None] / gap
        logs = np.log1p(np.where(ratios > _KEPT_GAP - 1, ratios, np.nan)).sum(axis=(1, 2))
        barrier = (dot(move, geometry.drag(runs.v[rows])) - logs) / geometry.count
        phi, theta = psi + runs.barrier[rows] * barrier, theta_of(geometry, residuals)
        imperceptible = (np.abs(move / geometry.size).max(axis=1, initial=0.0) < _IMPERCEPTIBLE) & (lengths == 1)
        descends, accepted = self._filtered(rows, lengths * path.cut[rows], theta, phi, imperceptible)
        if runs.restoring.any():
            accepted = np.where(runs.restoring[rows], self._restores(rows, lengths, residuals, barrier), accepted)
        return Trial(move, values, excess, psi, phi, descends, accepted & np.isfinite(phi + theta))

    def _filtered(
        self, rows: Chosen, length: np.ndarray, theta: np.ndarray, phi: np.ndarray, imperceptible: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        runs = self._runs
        before, first, rate = runs.theta[rows], runs.first_theta[rows], self.rate[rows]
        descends = must_descend(before, first, rate, length)
        phi = phi - self._noise[rows] * (descends | (runs.infeasibility[rows] < EXACTLY_FEASIBLE))
        better = (theta < (1 - _THETA_MARGIN) * before) | (phi <= -_PHI_MARGIN * before) | imperceptible
        accepted = np.where(descends, phi <= self._rho * length * rate, better & (length > _SHORTEST))
        allowed = passes(runs.filter[rows], theta - NOISE * first, runs.phi[rows] + phi)
        return descends, accepted & allowed & (theta < _LARGEST_THETA * first)

    def _restores(self, rows: Chosen, lengths: np.ndarray, residuals: np.ndarray, barrier: np.ndarray) -> np.ndarray:
        runs, before, row = self._runs, self._runs.residuals[rows], self._path.geometry.scales.pivot_row
        change = dot(residuals - before, (residuals + before) / row**2) / (2 * runs.entry_square[rows])
        wanted = self._rho * lengths * self._path.cut[rows] * self.rate[rows]
        return change + runs.restoring_barrier[rows] * barrier <= wanted + NOISE

    def __call__(self, rows: Chosen, lengths: np.ndarray) -> np.ndarray:
        return np.where(self.trial(rows, lengths).accepted, 0.0, 1.0)[:, None]
