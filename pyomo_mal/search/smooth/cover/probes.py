"""What the rays aimed at a two-objective front have shown of the places where they found no point."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pyomo_mal.records.points import Rows


class Persistence(IntEnum):
    """How a place is tried."""

    FIRST = 0  # one short run from between its neighbours
    WIDE = 1  # short runs from there and from each neighbour
    IN_GAP = 2  # the same, beside a known gap: the run from the nearer neighbour is waited for, and decides
    LONG = 3  # the same runs, to their end


class Finding(IntEnum):
    POINT = 0  # the front crosses the ray
    MISSED = 1  # by a first try
    UNFINISHED = 2  # short runs gave no point, but one that was cut off might have
    EMPTY = 3  # the runs converged elsewhere: the front has a gap
    FAILED = 4  # no run of a last try converged, which proves no gap


GAP = (Finding.EMPTY, Finding.FAILED)


def next_effort(suspect: np.ndarray, unfinished: np.ndarray, in_gap: np.ndarray, is_small: bool) -> np.ndarray:
    """By what is known of a place's interval. On a large model runs are dear, so a second try is the last one."""
    if not is_small:
        return np.where(suspect | unfinished | in_gap, Persistence.LONG, Persistence.FIRST)
    return np.select(
        [unfinished, in_gap, suspect], [Persistence.LONG, Persistence.IN_GAP, Persistence.WIDE], Persistence.FIRST
    )


class Outcomes(NamedTuple):
    """What the runs of each place did."""

    hit: np.ndarray  # one gave its point
    any_converged: np.ndarray
    all_converged: np.ndarray
    promising: np.ndarray  # one was cut off where it already beat both neighbours on the ray


def classify(effort: np.ndarray, runs: Outcomes, convex: bool) -> np.ndarray:
    """The finding at each place. On a convex model one run speaks for all."""
    is_last, is_wide = effort >= Persistence.IN_GAP, effort == Persistence.WIDE
    is_empty = (runs.any_converged & (is_last | convex)) | (runs.all_converged & is_wide)
    cases = [
        (runs.hit, Finding.POINT),
        (runs.promising & (effort == Persistence.IN_GAP), Finding.UNFINISHED),
        (is_empty, Finding.EMPTY),
        (is_last, Finding.FAILED),
        (is_wide, Finding.UNFINISHED),
    ]
    return np.select([holds for holds, _ in cases], [finding for _, finding in cases], Finding.MISSED)


@dataclass
class Misses(Rows):
    place: np.ndarray
    finding: np.ndarray

    @classmethod
    def empty_at(cls, places: np.ndarray) -> "Misses":
        return cls(places, np.full(len(places), Finding.EMPTY))

    def are(self, *findings: Finding) -> np.ndarray:
        return (self.finding[:, None] == np.array(findings)).any(axis=1)

    def places(self, *findings: Finding) -> np.ndarray:
        return self.place[self.are(*findings)]
