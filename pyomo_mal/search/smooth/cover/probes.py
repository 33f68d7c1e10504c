"""Decides how hard to try a place on a two-objective front, and what its runs have shown."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pyomo_mal.records.points import Rows


class Persistence(IntEnum):
    """How a place is tried."""

    FIRST = 0  # one short run from between its neighbours
    WIDE = 1  # short runs from there and from each neighbour
    IN_BREAK = 2  # the same, beside a known break: the run from the nearer neighbour is waited for, and decides
    LONG = 3  # the same runs, to their end


class Finding(IntEnum):
    """What the runs at a place have shown."""

    POINT = 0  # the front crosses the ray
    MISSED = 1  # a first try gave no point
    UNFINISHED = 2  # short runs gave no point, but one that was cut off might have
    EMPTY = 3  # the runs converged elsewhere: the front has a break
    FAILED = 4  # no run of a last try converged, which proves no break


BREAK = (Finding.EMPTY, Finding.FAILED)  # the findings that the layout treats as a break


def next_persistence(suspect: np.ndarray, unfinished: np.ndarray, in_break: np.ndarray, is_small: bool) -> np.ndarray:
    """Returns how to try each interval, by what is known of it. On a large model a second try is the last one.

    An interval is `suspect` after a first miss, or if its ends lie in different basins.
    """
    if not is_small:
        return np.where(suspect | unfinished | in_break, Persistence.LONG, Persistence.FIRST)
    return np.select(
        [unfinished, in_break, suspect], [Persistence.LONG, Persistence.IN_BREAK, Persistence.WIDE], Persistence.FIRST
    )


class Outcomes(NamedTuple):
    """What the runs of each place did."""

    hit: np.ndarray  # one gave its point
    any_converged: np.ndarray
    all_converged: np.ndarray
    promising: np.ndarray  # one was cut off where it already beat both neighbours on the ray


def classify(persistence: np.ndarray, runs: Outcomes, convex: bool) -> np.ndarray:
    """Returns the finding at each place. On a convex model one converged run speaks for all."""
    is_last = persistence >= Persistence.IN_BREAK
    is_wide = persistence == Persistence.WIDE
    is_empty = (runs.any_converged & (is_last | convex)) | (runs.all_converged & is_wide)
    cases = [
        (runs.hit, Finding.POINT),
        (runs.promising & (persistence == Persistence.IN_BREAK), Finding.UNFINISHED),
        (is_empty, Finding.EMPTY),
        (is_last, Finding.FAILED),
        (is_wide, Finding.UNFINISHED),
    ]
    return np.select([holds for holds, _ in cases], [finding for _, finding in cases], Finding.MISSED)


@dataclass
class Misses(Rows):
    """The places at which rays found no point, each with its `Finding`."""

    place: np.ndarray
    finding: np.ndarray

    @classmethod
    def empty_at(cls, places: np.ndarray) -> "Misses":
        return cls(places, np.full(len(places), Finding.EMPTY))

    def are(self, *findings: Finding) -> np.ndarray:
        """Marks the misses with any of these findings."""
        return (self.finding[:, None] == np.array(findings)).any(axis=1)

    def places(self, *findings: Finding) -> np.ndarray:
        """Returns the places of the misses with any of these findings."""
        return self.place[self.are(*findings)]
