"""The search on a smooth model from start to finish: the ends, the cover, other basins, and the chosen point."""

from dataclasses import replace

import numpy as np

from pyomo_mal.engine.methods import method_of
from pyomo_mal.engine.scaling import Scales, first_scales
from pyomo_mal.problem.problem import Problem
from pyomo_mal.proof.gaps import PROVEN
from pyomo_mal.records.points import Points
from pyomo_mal.running.checkpoint import State
from pyomo_mal.running.runner import Session
from pyomo_mal.search.choice import Choice, exact_point, with_exact
from pyomo_mal.search.found import Found
from pyomo_mal.search.openings import points_for_gap
from pyomo_mal.search.smooth.basins.multistart import challenge
from pyomo_mal.search.smooth.cover.curve import Curve
from pyomo_mal.search.smooth.cover.surface import Surface
from pyomo_mal.search.smooth.cover.untargeted import scatter
from pyomo_mal.search.smooth.ends import find_ends, sharpen_ends
from pyomo_mal.search.smooth.review import MOVED, rescue_ends, retry_points, review_ends, unattained_ends
from pyomo_mal.search.smooth.state import Search, first_guess
from pyomo_mal.search.smooth.targeting import Targeter, close_gap
from pyomo_mal.search.spacing import even_subset
from pyomo_mal.search.starts import Earlier, Starts

_CHALLENGES = 8
_WARM_STEPS = 40  # a point of an earlier front that needs more is left to the cover
_COVERS = 3  # each may find that the ends were not the ends
_HEARINGS = 3
_SCALE_NAMES = ("sizes", "noise", "floor")


class SmoothSearch:
    def __init__(self, problem: Problem, session: Session, choice: Choice, earlier: Earlier | None = None) -> None:
        self._as_given = problem
        # The layout on a surface follows every rounding error, and a second solve starts where the first one ended.
        if (
            problem.convex
            and problem.objectives > 2
            and session.options.warmstart is None
            and not np.isnan(problem.start).all()
        ):
            problem = replace(problem, start=np.full(problem.columns, np.nan))
        self.search = search = Search(problem, session)
        self._options, self._choice, self._earlier = session.options, choice, earlier
        self._has_targets = method_of(self._options).has_targets
        if self._options.gap is not None:
            search.options = replace(self._options, points=min(self._options.points, points_for_gap(self._options.gap)))
            search.apart = search.options.apart
        self._curve, self._surface = Curve(search), Surface(search)
        self._exact: Points | None = None
        self._has_ends = False
        self._unattained: list[int] = []
        self._covered_for = 0  # the number of points for which the search ran to its end
        self._checkpoint = session.checkpoint(problem)
        if self._checkpoint is not None and (state := self._checkpoint.read()) is not None:
            self._resume(state)
        search.on_points = self._on_points

    def _resume(self, state: State) -> None:
        search, options, points, arrays = self.search, self._options, state.points, state.arrays
        accurate = (points.stationarity <= options.tol) & (points.violation <= options.feasibility_tol)
        search.runner.rescale(Scales(**{name: arrays[f"{name}_scale"] for name in vars(search.scales)}))
        search.archive.restore(points[accurate], *(arrays[name] for name in _SCALE_NAMES))
        # Version 1 was written before ends were judged. Its points are kept, and its ends solved again if in doubt.
        if accurate.all() and (state.progress.get("is_judged") or self._holds_its_ends()):
            self._has_ends, self._covered_for = state.progress["has_ends"], state.progress["covered_for"]
            self._curve.recall(arrays)
            self._surface.vetted = arrays.get("vetted", self._surface.vetted)

    def _holds_its_ends(self) -> bool:
        search = self.search
        ends = search.archive.points[search.archive.values.argmin(axis=0)]
        ends.weights = ends.weights * np.eye(len(ends))
        return not self._has_targets or bool(search.evidence.holds(ends, search.units, PROVEN).all())

    def _state(self) -> State:
        archive = self.search.archive
        arrays = {f"{name}_scale": array for name, array in vars(self.search.scales).items()}
        arrays |= {"sizes": archive.sizes, "noise": archive.noise, "floor": archive.augmentation}
        arrays |= self._curve.memory() | {"vetted": self._surface.vetted}
        progress = {"has_ends": self._has_ends, "covered_for": self._covered_for, "is_judged": True}
        return State(archive.points, progress, arrays)

    def _on_points(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.save(self._state)
        self.search.session.on_points()

    def run(self) -> None:
        search, options = self.search, self._options
        try:
            if self._covered_for != options.points or options.gap is not None:
                self._search_with_targets() if self._has_targets else self._search_without_targets()
                if not search.unsolved_ends and not len(search.unsolved) and options.gap is None:
                    self._covered_for = options.points
        finally:
            if self._checkpoint is not None:
                self._checkpoint.save(self._state, force=True)
        if len(search.archive) and self._has_targets:
            self._unattained = unattained_ends(search)
            known = np.where(search.archive.frame.varies, search.archive.values, search.archive.frame.ideal)
            self._exact = exact_point(Targeter(search), self._choice, known, options.points == 1)

    def _search_without_targets(self) -> None:
        self.search.session.monitor.stage("Steepest descent from scattered starts")
        scatter(self.search)

    def _begin(self) -> None:
        """The ends, and the points of an earlier front."""
        search, archive = self.search, self.search.archive
        search.session.monitor.stage("The best value of each objective")
        earlier = self._earlier and self._earlier.filled(search.problem, search.guess)
        self._find_ends(None if earlier is None else earlier.starts[earlier.scaled.argmin(axis=0)])
        if search.unsolved_ends and search.problem is not self._as_given:
            search.runner.rescale(first_scales(self._as_given))
            search.guess = first_guess(self._as_given, search.scales)
            self._find_ends(None)
        self._has_ends = not search.unsolved_ends
        if earlier is not None and len(archive) and archive.frame.varies.any() and search.options.points > 1:
            search.session.monitor.stage("The points of the earlier front")
            inside = np.setdiff1d(np.arange(len(earlier.scaled)), earlier.scaled.argmin(axis=0))
            inside = inside[:: max(1, round(len(inside) / search.options.points))]
            if len(inside):
                search.solve(search.rays(earlier.starts[inside], earlier.scaled[inside], budget=_WARM_STEPS))

    def _find_ends(self, warm: Starts | None) -> None:
        find_ends(self.search, warm)
        rescue_ends(self.search)
        review_ends(self.search)

    def _search_with_targets(self) -> None:
        search, archive = self.search, self.search.archive
        if not self._has_ends:
            self._begin()
        if not len(archive):
            return
        self._cover_and_challenge()
        for hearing in range(_HEARINGS):
            rejected = retry_points(search, self._chosen(), last_chance=hearing == _HEARINGS - 1)
            if not len(rejected):
                return
            if not len(archive) or hearing == _HEARINGS - 1:
                search.unsolved = np.vstack([search.unsolved, rejected])
                return
            self._cover()

    def _cover_and_challenge(self) -> None:
        search, archive, stage = self.search, self.search.archive, self.search.session.monitor.stage
        for attempt in range(_CHALLENGES + 1):
            stage("Points between the ends")
            self._cover()
            if attempt == _CHALLENGES or search.problem.convex:
                break
            stage("Other basins")
            frame = archive.inner_frame
            is_better = challenge(search)
            if is_better and not (archive.inner_frame.is_near(frame, MOVED) and frame.varies.any()):
                sharpen_ends(search)
            self._review_ends()
            if not is_better and archive.inner_frame.is_near(frame, MOVED):
                break
        if not search.problem.convex and search.options.starts != 0:
            self._surface.vet()

    def _review_ends(self) -> None:
        """Unless they come from a checkpoint, and no run has been made for any of them since."""
        if all(map(len, self.search.archive.minima)):
            review_ends(self.search)

    def _cover(self) -> None:
        search, archive, gap = self.search, self.search.archive, self._options.gap
        for _ in range(_COVERS if search.options.points > 2 or not search.problem.convex else 0):
            frame = archive.inner_frame
            if frame.varies.sum() == 2:
                self._curve.cover()
            elif frame.varies.sum() > 2 and gap is None:
                self._surface.cover()
            if gap is not None and frame.varies.any():
                close_gap(search, gap, self._options.points)
            # A ray may pass an end or push it out of the archive, and an objective that is the same at every end may
            # still vary between them.
            passed = (frame.scaled(archive.inner_frame.ideal) < -MOVED) & frame.varies
            if (archive.inner_frame.varies == frame.varies).all() and not (passed | archive.lost_ends()).any():
                return
            sharpen_ends(search)
            self._review_ends()

    def _chosen(self) -> np.ndarray:
        """The places of an even subset of the archive."""
        search, options, varying = self.search, self._options, self.search.archive.frame.varies.sum()
        if varying < 2:
            return search.best_in_all()
        if options.points == 1:
            return np.arange(len(search.archive))  # the caller picks one by the user's rule
        if options.gap is not None:
            even, archive = np.array(self._curve.chosen() if varying == 2 else [], int), search.archive
            if search.evidence.gaps(archive.values[even], archive.values, archive.frame.varies)[1] <= options.gap:
                return even
            distinct = search.distinct()
            if len(distinct) <= options.points:
                return distinct
            return np.array(even_subset(search.archive.scaled, options.points, search.apart))
        return np.array(self._curve.chosen() if varying == 2 and self._has_targets else self._surface.chosen())

    def result(self) -> Found:
        search, archive, exact = self.search, self.search.archive, self._exact
        if not len(archive):
            return Found(archive.points, archive.values, unsolved_ends=search.unsolved_ends, unsolved=search.unsolved)
        points, evidence, values_of = archive.points[self._chosen()], search.evidence, search.problem.outer_values
        if not self._has_targets:  # the paper's own measure is reported, and its tolerance is a looser one
            return Found(points[evidence.holds(points[:], search.units, PROVEN)], archive.values)
        holds = evidence.holds(points, search.units)
        unsolved, points = np.vstack([search.unsolved, values_of(points.inner[~holds])]), points[holds]
        if exact is not None:
            evidence.holds(exact, search.units)
            most = self._options.points if self._options.gap is None else min(self._options.points, len(points) + 1)
            points = with_exact(points, exact, values_of(points.inner), values_of(exact.inner)[0], most)
        if search.problem.convex and len(points):
            evidence.hear_with_faces(points, search.units, archive.frame.varies)
        point_gaps, gap = evidence.gaps(values_of(points.inner), archive.values, archive.frame.varies)
        complete = not archive.frame.varies.any() and gap <= PROVEN and self._has_ends
        place = None if exact is None else 0
        return Found(
            points,
            archive.values,
            place,
            point_gaps,
            gap,
            complete,
            search.unsolved_ends,
            unsolved,
            self._unattained,
            search.scales.row,
        )
