"""The search from start to finish: the ends, the cover, the challenge to it, and the chosen point."""

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.checkpoint import Checkpoint, State
from pyomo_mal.running.runner import Session
from pyomo_mal.search.archive import undominated
from pyomo_mal.search.basins.multistart import challenge
from pyomo_mal.search.choice import Choice, exact_point
from pyomo_mal.search.cover.curve import Curve
from pyomo_mal.search.cover.surface import Surface
from pyomo_mal.search.cover.untargeted import scatter
from pyomo_mal.search.ends import find_ends, sharpen_ends
from pyomo_mal.search.found import Found
from pyomo_mal.search.spacing import ends_of
from pyomo_mal.search.state import Earlier, Search
from pyomo_mal.search.targeting import Targeter

_CHALLENGES = 8
_WARM_STEPS = 40  # a point of an earlier front that needs more is left to the cover


class SmoothSearch:
    def __init__(self, problem: Problem, session: Session, choice: Choice, earlier: Earlier | None = None) -> None:
        self.search = search = Search(problem, session)
        self._choice, self._earlier = choice, earlier
        self._curve, self._surface = Curve(search), Surface(search)
        self._exact = search.archive.points[:0]
        self._has_ends = False
        self._covered_for = 0  # the number of points for which the search ran to its end
        path = search.options.checkpoint
        self._checkpoint = None if path is None else Checkpoint(path, problem, search.options.method)
        if self._checkpoint is not None and (state := self._checkpoint.read()) is not None:
            self._resume(state)
        search.on_points = self._on_points

    def _resume(self, state: State) -> None:
        search, options, points, arrays = self.search, self.search.options, state.points, state.arrays
        accurate = (points.stationarity <= options.tol) & (points.violation <= options.feasibility_tol)
        search.runner.rescale(Scales(**{name: arrays[f"{name}_scale"] for name in vars(search.scales)}))
        search.archive.sizes, search.archive.noise, search.archive.floor = (
            arrays[n] for n in ("sizes", "noise", "floor")
        )
        search.archive.points = points[accurate]
        if accurate.all():
            self._has_ends, self._covered_for = state.progress["has_ends"], state.progress["covered_for"]
            self._curve.recall(arrays)
            self._surface.vetted = arrays.get("vetted", self._surface.vetted)

    def _state(self) -> State:
        archive = self.search.archive
        arrays = {f"{name}_scale": array for name, array in vars(self.search.scales).items()}
        arrays |= {"sizes": archive.sizes, "noise": archive.noise, "floor": archive.floor}
        arrays |= self._curve.memory() | {"vetted": self._surface.vetted}
        return State(archive.points, {"has_ends": self._has_ends, "covered_for": self._covered_for}, arrays)

    def _on_points(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.save(self._state)
        self.search.session.on_points()

    def run(self) -> None:
        search = self.search
        try:
            if self._covered_for != search.options.points:
                self._paper_search() if search.options.method == "steepest" else self._newton_search()
                if not search.unsolved_ends and not len(search.unsolved):
                    self._covered_for = search.options.points
        finally:
            if self._checkpoint is not None:
                self._checkpoint.save(self._state, force=True)
        if len(search.archive) and search.options.method == "newton":
            known = np.where(search.archive.frame.varies, search.archive.values, search.archive.frame.ideal)
            self._exact = exact_point(Targeter(search), self._choice, known, search.options.points == 1) or self._exact

    def _paper_search(self) -> None:
        search = self.search
        search.session.monitor.stage("Steepest descent from scattered starts")
        scatter(search)

    def _begin(self) -> None:
        """The ends, and the points of an earlier front."""
        search, archive, earlier = self.search, self.search.archive, self._earlier
        search.session.monitor.stage("The best value of each objective")
        earlier = None if earlier is None else earlier.filled(search.problem, search.guess)
        find_ends(search, None if earlier is None else earlier.starts[earlier.scaled.argmin(axis=0)])
        self._has_ends = not search.unsolved_ends
        if earlier is not None and len(archive) and archive.frame.varies.any() and search.options.points > 1:
            search.session.monitor.stage("The points of the earlier front")
            inside = np.setdiff1d(np.arange(len(earlier.scaled)), earlier.scaled.argmin(axis=0))
            inside = inside[:: max(1, round(len(inside) / search.options.points))]
            if len(inside):
                search.solve(search.rays(earlier.starts[inside], earlier.scaled[inside], budget=_WARM_STEPS))

    def _newton_search(self) -> None:
        search, archive, stage = self.search, self.search.archive, self.search.session.monitor.stage
        if not self._has_ends:
            self._begin()
        for attempt in range(_CHALLENGES + 1 if len(archive) else 0):
            stage("Points between the ends")
            self._cover()
            if attempt == _CHALLENGES or search.problem.convex:
                break
            stage("Other basins")
            frame = archive.inner_frame
            if not challenge(search):
                break
            if not archive.inner_frame.is_near(frame, 1e-4) or not frame.varies.any():
                sharpen_ends(search)
        if len(archive) and not search.problem.convex and search.options.starts != 0:
            self._surface.vet()

    def _cover(self) -> None:
        search, archive = self.search, self.search.archive
        if search.options.points <= 2 and search.problem.convex:
            return
        for _ in range(3):
            frame = archive.inner_frame
            if frame.varies.sum() >= 2:
                (self._curve if frame.varies.sum() == 2 else self._surface).cover()
            # A ray may pass an end, and an objective that is the same at every end may still vary between them.
            passed = (frame.scaled(archive.inner_frame.ideal) < -1e-4) & frame.varies
            if (archive.inner_frame.varies == frame.varies).all() and not passed.any():
                return
            sharpen_ends(search)

    def result(self) -> Found:
        search, (points, exact) = self.search, self._chosen()
        proven = 0.0 if search.problem.convex and search.options.method == "newton" else np.nan
        return Found(
            points, search.archive.values, exact, proven, unsolved_ends=search.unsolved_ends, unsolved=search.unsolved
        )

    def _chosen(self) -> tuple[Points, int | None]:
        """An even subset of the archive, and the place in it of the point that was solved exactly."""
        search, archive, exact = self.search, self.search.archive, self._exact
        if not len(archive):
            return archive.points, None
        wanted, varying = search.options.points, archive.frame.varies.sum()
        if wanted == 1 and len(exact):
            return exact, 0
        if varying < 2:
            chosen = [int(archive.inner_frame.scaled(archive.points.inner).sum(axis=1).argmin())]
        elif wanted == 1:
            chosen = list(range(len(archive)))  # the caller picks one by the user's rule
        elif varying == 2 and search.options.method == "newton":
            chosen = self._curve.chosen()
        else:
            chosen = self._surface.chosen()
        if not len(exact):
            return archive.points[np.array(chosen)], None
        # The exact point takes the place of its nearest sample, and of any that it beats.
        scaled, place = archive.scaled[chosen], search.scaled(exact.inner, archive.frame)
        distance = np.linalg.norm(scaled - place, axis=1)
        keep = (distance > search.apart) & undominated(np.vstack([place, scaled]), archive.floor)[1:]
        if keep.sum() >= wanted:
            distance[ends_of(scaled, search.apart)] += 1e3
            keep[distance.argmin()] = False
        return Points.join([exact, archive.points[np.array(chosen)[keep]]]), 0
