"""Subproblems of a plain LP. Where the library fails or the judge objects, other settings are tried.

An answer is a non-dominated point. If objectives without weight had to break a tie, the point follows once more with
the multipliers of the weights as they were asked. Its bounds are those that the gate draws from these multipliers.
"""

import itertools

import numpy as np

from pyomo_mal.mip.highs import ModelStatus
from pyomo_mal.mip.lp import Lp, Settings, settings_to_try
from pyomo_mal.proof.gate import Gate, error_units
from pyomo_mal.records.diagnosis import Infeasible, Unbounded
from pyomo_mal.records.points import Points
from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.running.runner import OutOfTime, Session
from pyomo_mal.subsolvers.lp_certificates import find_ray, least_violation
from pyomo_mal.subsolvers.protocol import Answer, Reply, Task, Traits

TRAITS = Traits(proves=True, branches=False, is_local=True)
_VERDICTS = (ModelStatus.kInfeasible, ModelStatus.kUnbounded)


class LpSubsolver:
    def __init__(self, gate: Gate, session: Session, loaded: dict[Settings, Lp] | None = None) -> None:
        """`loaded` keeps the library's models from one problem to the next, where only the objective changes."""
        self._problem, self._gate, self._session = gate.problem, gate, session
        self._settings = settings_to_try(self._problem)
        self._lps = {} if loaded is None else loaded
        for lp in self._lps.values():
            lp.turn_to(self._problem)
        self.checks_each = True  # if not, points are judged together later, which on a small model is far quicker
        self.unchecked: list[Points] = []
        self.has_failed = False  # an LP that must have a solution gave none
        self._none = Points.none(self._problem.columns, self._problem.constraints, self._problem.objectives)
        self._has_points = False
        self._unproven: Infeasible | None = None

    def answer(self, task: Task, deadline: float) -> Reply:
        return Reply([Answer(self._solved(asked, deadline)) for asked in task.scalarisations], task.milp_settings)

    def least_violation(self, deadline: float) -> np.ndarray:
        seen = least_violation(self._problem, self._session)
        return np.clip(0.0, self._problem.lower, self._problem.upper) if seen is None or seen.x is None else seen.x

    def _solved(self, asked: Scalarisation, deadline: float) -> Points:
        statuses: list[ModelStatus] = []
        best, is_end = self._none, asked.relative_tolerance > 0
        for settings, strict in itertools.product(list(self._settings), (False, True)):
            if strict and statuses[-1] != ModelStatus.kOptimal:
                continue
            self._session.check_time()
            library = self._session.options.mip_solver
            lp = self._lps.get(settings) or self._lps.setdefault(settings, Lp(self._problem, settings, library))
            lp.set_strict(strict)
            if is_end and not statuses:
                self._begin_end(lp, asked)
            found = _optimum(lp, asked, deadline)
            self._session.steps, lp.pivots = self._session.steps + lp.pivots, 0
            statuses.append(lp.status)
            if lp.status == ModelStatus.kTimeLimit:
                raise OutOfTime
            if not len(found):
                if is_end and len(statuses) == 1:
                    self._raise_what_is_proven()
                if statuses.count(lp.status) > 1 and lp.status in _VERDICTS:
                    break
                continue
            holds, proven = self._verdict(
                found, error_units(found.transformed, found.transformed, np.False_) if is_end else asked.span
            )
            best = found if proven or (holds and not len(best)) else best
            if proven and is_end:
                self._session.kept.put(_end_key(asked), lp.basis())
            if proven:  # what worked once is tried first from now on
                self._settings.insert(0, self._settings.pop(self._settings.index(settings)))
                break
        self._has_points |= bool(len(best))
        if not self._has_points and self._unproven is not None and ModelStatus.kInfeasible in statuses:
            raise self._unproven
        self.has_failed |= not len(best) and ModelStatus.kInfeasible not in statuses
        # An objective has one row. Where it has a cap as well, the rules of `choice.py` put that at its reference.
        return best[(best.transformed <= np.where(asked.in_max, asked.caps, np.inf)).all(axis=1)]

    def _begin_end(self, lp: Lp, asked: Scalarisation) -> None:
        """From where this end was in the last solve. Beyond two objectives the layout would follow the basis."""
        lp.forget_basis()
        basis, places = self._session.kept.take(_end_key(asked))
        if basis is not None and self._problem.objectives <= 2:
            lp.start_from(basis, places)

    def _verdict(self, found: Points, units: np.ndarray) -> tuple[bool, bool]:
        """Whether the point holds, and whether it is proven too."""
        if not self.checks_each:
            self.unchecked.append(found)
            return True, True
        holds = bool(self._gate.is_kkt_point(found[:], units)[0])
        return holds, holds and bool((self._gate.verify(found, units)[1] <= self._session.options.tol).all())

    def _raise_what_is_proven(self) -> None:
        """Other settings would then fail too."""
        problem = self._problem
        if (seen := least_violation(problem, self._session)) is None or seen.x is None:
            return
        if self._gate.proves_infeasible(seen):
            raise seen
        if self._gate.confirms_infeasible(seen):
            self._unproven = seen
            return
        for j in range(problem.objectives):
            if (ray := find_ray(problem, j, self._session)) is not None:
                raise Unbounded(j, seen.x[None], ray)
        self._unproven = seen


def _end_key(asked: Scalarisation) -> tuple[str, int]:
    return "end", int(asked.weights.argmax())


def _optimum(lp: Lp, asked: Scalarisation, deadline: float) -> Points:
    """Ties are broken exactly, so the augmentation of a max is not needed."""
    if not (part := asked.in_max).any():
        return lp.least(asked.weights, asked.caps, deadline)
    return lp.nearest(np.where(part, asked.reference, asked.caps), np.where(part, asked.unit, 0.0), deadline)
