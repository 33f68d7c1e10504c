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
from pyomo_mal.engine.newton.path import ALL, Chosen, Path, Place
from pyomo_mal.engine.newton.runs import Runs
from pyomo_mal.tolerances import SUM_ROUNDING

ENTRIES = 20  # of a filter; older ones are forgotten
_THETA_MARGIN, _PHI_MARGIN = 1e-5, 1e-8
_SMALL_THETA, _LARGEST_THETA = 1e-4, 1e4  # of the first θ, or of one if that is less
_PHI_POWER, _THETA_POWER = 2.3, 1.1
_SHORTEST = 1e-7  # a run that can take no more of its step needs restoration
_IMPERCEPTIBLE = 1e-9  # in sizes: the functions cannot tell such a step from none, but it still brings multipliers
_KEPT_DISTANCE = 1e-5  # the least that a corrected step leaves of each distance
EXACTLY_FEASIBLE = 1e-10  # in sizes of a row


class Filter(NamedTuple):
    """From this module."""

    entries: np.ndarray  # (runs, 2, ENTRIES): θ, then φ
    first_theta: np.ndarray
    last_theta: np.ndarray
    phi: np.ndarray  # the sum of its changes
    psi_change: np.ndarray  # in the last step
    promise: np.ndarray  # the decrease that the last step's slope predicted
    blocked: np.ndarray  # bool: the search has failed


class Restoration(NamedTuple):
    """From `restoration`."""

    active: np.ndarray  # bool: the run minimises ‖c‖²/2 and this barrier, in units of `entry_square`
    barrier: np.ndarray
    entry_square: np.ndarray
    entry_theta: np.ndarray
    least_entry: np.ndarray
    cycles: np.ndarray


@dataclass
class FilterRuns(Runs):
    barrier: np.ndarray = unset()  # the total
    relaxation: np.ndarray = unset()  # see `Geometry.relaxation`; the residuals are measured from it
    theta: np.ndarray = unset()
    near: np.ndarray = unset()  # the steps that began near a solution
    filter: Filter = unset()
    restoration: Restoration = unset()


def first_filter(theta: np.ndarray) -> Filter:
    unknown, entries = np.full(len(theta), np.inf), np.full((len(theta), 2, ENTRIES), np.inf)
    return Filter(entries, np.maximum(theta, 1.0), unknown, np.zeros(len(theta)), unknown, unknown, unknown < 0)


def theta_of(geometry: Geometry, residuals: np.ndarray) -> np.ndarray:
    return dot(np.abs(residuals), 1 / geometry.scales.pivot_row)


def square_of(geometry: Geometry, residuals: np.ndarray) -> np.ndarray:
    return dot(residuals**2, geometry.scales.pivot_row**-2.0)


def passes(entries: np.ndarray, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    return np.all((theta[:, None] < entries[:, 0]) | (phi[:, None] < entries[:, 1]), axis=1)


def with_entry(entries: np.ndarray, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    entry = np.stack([(1 - _THETA_MARGIN) * theta, phi - _PHI_MARGIN * theta], axis=1)
    return np.concatenate([entries[:, :, 1:], entry[:, :, None]], axis=2)


def must_descend(theta: np.ndarray, first_theta: np.ndarray, rate: np.ndarray, length: np.ndarray) -> np.ndarray:
    """A nearly feasible run must lower φ, or it could converge to a feasible point that is no solution."""
    return (theta <= _SMALL_THETA * first_theta) & (length * np.maximum(-rate, 0.0) ** _PHI_POWER > theta**_THETA_POWER)


class Trial(NamedTuple):
    place: Place
    excess: np.ndarray  # of c over its linear prediction
    phi: np.ndarray  # its change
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
        self._full: Trial | None = None
        self._correction = np.zeros_like(path.dv)  # of second order: the points are v + α·dv + α²·correction
        restoration, residuals = runs.restoration, runs.measures.residuals
        restoring_rate = dot(residuals / geometry.scales.pivot_row**2, c_rate) / restoration.entry_square
        self.rate = barrier_rate + np.where(restoration.active, restoring_rate, path.rate)
        self._noise = path.noise + SUM_ROUNDING * (dot(np.abs(runs.iterate.y), geometry.scales.row) + runs.barrier)

    def correct(self, correction: Callable[[np.ndarray], np.ndarray]) -> None:
        """Bring each rejected step back to the constraints. A correction that is longer than its step means nothing."""
        geometry, dv = self._path.geometry, self._path.dv
        full, n = self.trial(ALL, np.ones(len(dv))), geometry.problem.columns
        if not full.accepted.all():
            back = correction(np.nan_to_num(full.excess))
            size, step_size = (np.linalg.norm(move[:, :n] / geometry.size[:n], axis=1) for move in (back, dv))
            self._correction, self._full = np.where((~full.accepted & (size < step_size))[:, None], back, 0.0), None

    def next_filter(self, taken: Trial, blocked: np.ndarray) -> Filter:
        runs, old = self._runs, self._runs.filter
        noted = ~runs.restoration.active & (~taken.descends | blocked)
        entries = np.where(noted[:, None, None], with_entry(old.entries, runs.theta, old.phi), old.entries)
        phi = old.phi + np.nan_to_num(taken.phi)
        return Filter(entries, old.first_theta, runs.theta, phi, taken.place.change, np.abs(self.rate), blocked)

    def trial(self, rows: Chosen, lengths: np.ndarray) -> Trial:
        if not isinstance(rows, slice) or not (lengths == 1).all():
            return self._trial(rows, lengths)
        if self._full is None:
            self._full = self._trial(rows, lengths)
        return self._full

    def _trial(self, rows: Chosen, lengths: np.ndarray) -> Trial:
        path, geometry, runs = self._path, self._path.geometry, self._runs
        v, distance = runs.iterate.v[rows], runs.iterate.distance[rows]
        move = lengths[:, None] * (path.dv[rows] + lengths[:, None] * self._correction[rows])
        predicted = runs.measures.residuals[rows] + lengths[:, None] * self._c_rate[rows]
        move = self._followers.followed(v, distance, move, predicted)
        _, end, _, residuals, psi = place = path.at(rows, move)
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
        barrier = (dot(move, geometry.drag(v)) - logs) / geometry.count
        phi, theta = psi + runs.barrier[rows] * barrier, theta_of(geometry, residuals)
        imperceptible = (np.abs(move / geometry.size).max(axis=1, initial=0.0) < _IMPERCEPTIBLE) & (lengths == 1)
        descends, accepted = self._filtered(rows, lengths * path.cut[rows], theta, phi, imperceptible)
        if runs.restoration.active.any():
            restores = self._restores(rows, lengths, residuals, barrier)
            accepted = np.where(runs.restoration.active[rows], restores, accepted)
        return Trial(place, excess, phi, descends, accepted & np.isfinite(phi + theta))

    def _filtered(
        self, rows: Chosen, length: np.ndarray, theta: np.ndarray, phi: np.ndarray, imperceptible: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        runs = self._runs
        before, first, rate = runs.theta[rows], runs.filter.first_theta[rows], self.rate[rows]
        descends = must_descend(before, first, rate, length)
        phi = phi - self._noise[rows] * (descends | (runs.measures.infeasibility[rows] < EXACTLY_FEASIBLE))
        better = (theta < (1 - _THETA_MARGIN) * before) | (phi <= -_PHI_MARGIN * before) | imperceptible
        accepted = np.where(descends, phi <= self._rho * length * rate, better & (length > _SHORTEST))
        allowed = passes(runs.filter.entries[rows], theta - SUM_ROUNDING * first, runs.filter.phi[rows] + phi)
        return descends, accepted & allowed & (theta < _LARGEST_THETA * first)

    def _restores(self, rows: Chosen, lengths: np.ndarray, residuals: np.ndarray, barrier: np.ndarray) -> np.ndarray:
        runs, before, row = self._runs, self._runs.measures.residuals[rows], self._path.geometry.scales.pivot_row
        change = dot(residuals - before, (residuals + before) / row**2) / (2 * runs.restoration.entry_square[rows])
        wanted = self._rho * lengths * self._path.cut[rows] * self.rate[rows]
        return change + runs.restoration.barrier[rows] * barrier <= wanted + SUM_ROUNDING

    def __call__(self, rows: Chosen, lengths: np.ndarray) -> np.ndarray:
        return np.where(self.trial(rows, lengths).accepted, 0.0, 1.0)[:, None]
