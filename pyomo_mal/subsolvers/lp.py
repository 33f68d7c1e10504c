"""Solves the subproblems of a plain LP. Where the library fails or the KKT check objects, other settings are tried.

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
from pyomo_mal.running.session import OutOfTime, Session
from pyomo_mal.subsolvers.lp_certificates import find_ray, least_violation
from pyomo_mal.subsolvers.protocol import Answer, Reply, Task, Traits

TRAITS = Traits(proves=True, branches=False, is_local=True)
_VERDICTS = (ModelStatus.kInfeasible, ModelStatus.kUnbounded)


class LpSubsolver:
    """A subsolver that keeps one loaded LP for each of the settings that it has tried."""

    def __init__(self, gate: Gate, session: Session, loaded: dict[Settings, Lp] | None = None) -> None:
        """`loaded` keeps the library's models from one problem to the next, where only the objective changes."""
        self._problem = gate.problem
        self._gate = gate
        self._session = session
        self._settings = settings_to_try(self._problem)
        self._lps = {} if loaded is None else loaded
        for lp in self._lps.values():
            lp.turn_to(self._problem)
        self.checks_each = True  # if not, the caller checks `unchecked` together, which on a small model is far quicker
        self.unchecked: list[Points] = []
        self.has_failed = False  # an LP that must have a solution gave none
        self._none = Points.none(self._problem.columns, self._problem.constraints, self._problem.objectives)
        self._has_points = False
        self._unproven: Infeasible | None = None  # raised only if no settings find a point

    def answer(self, task: Task, deadline: float) -> Reply:
        return Reply([Answer(self._solve(asked, deadline)) for asked in task.scalarisations], task.milp_settings)

    def least_violation(self, deadline: float) -> np.ndarray:
        diagnosis = least_violation(self._problem, self._session)
        return (
            np.clip(0.0, self._problem.lower, self._problem.upper)
            if diagnosis is None or diagnosis.x is None
            else diagnosis.x
        )

    def _solve(self, asked: Scalarisation, deadline: float) -> Points:
        """Tries the settings in turn until one gives a proven point. Else returns the first KKT point, or none.

        Settings whose optimum is not proven are tried once more with strict tolerances.
        """
        statuses: list[ModelStatus] = []
        best = self._none
        is_end = asked.relative_tolerance > 0
        for settings, strict in itertools.product(list(self._settings), (False, True)):
            if strict and statuses[-1] != ModelStatus.kOptimal:
                continue
            self._session.check_time()
            if settings not in self._lps:
                self._lps[settings] = Lp(self._problem, settings, self._session.options.mip_solver)
            lp = self._lps[settings]
            lp.set_strict(strict)
            if is_end and not statuses:
                self._begin_end(lp, asked)
            found = _optimum(lp, asked, deadline)
            self._session.steps += lp.pivots
            lp.pivots = 0
            statuses.append(lp.status)
            if lp.status == ModelStatus.kTimeLimit:
                raise OutOfTime
            if not len(found):
                if is_end and len(statuses) == 1:
                    self._raise_what_is_proven()
                if statuses.count(lp.status) > 1 and lp.status in _VERDICTS:
                    break
                continue
            units = error_units(found.transformed, found.transformed, np.False_) if is_end else asked.span
            is_kkt_point, proven = self._check(found, units)
            if proven or (is_kkt_point and not len(best)):
                best = found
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
        """Starts from the basis that this end had in the last solve.

        Beyond two objectives it does not, since the layout of the points would then depend on that basis.
        """
        lp.forget_basis()
        basis, places = self._session.kept.take(_end_key(asked))
        if basis is not None and self._problem.objectives <= 2:
            lp.start_from(basis, places)

    def _check(self, found: Points, units: np.ndarray) -> tuple[bool, bool]:
        """Returns whether the point passes the KKT check, and whether its multipliers also prove it optimal."""
        if not self.checks_each:
            self.unchecked.append(found)
            return True, True
        if not self._gate.is_kkt_point(found[:], units)[0]:
            return False, False
        return True, bool((self._gate.verify(found, units)[1] <= self._session.options.tol).all())

    def _raise_what_is_proven(self) -> None:
        """Raises `Infeasible` or `Unbounded` if there is a certificate, since other settings would then fail too."""
        problem = self._problem
        diagnosis = least_violation(problem, self._session)
        if diagnosis is None or diagnosis.x is None:
            return
        if self._gate.proves_infeasible(diagnosis):
            raise diagnosis
        if self._gate.confirms_infeasible(diagnosis):
            self._unproven = diagnosis
            return
        for j in range(problem.objectives):
            ray = find_ray(problem, j, self._session)
            if ray is not None:
                raise Unbounded(j, diagnosis.x[None], ray)
        self._unproven = diagnosis


def _end_key(asked: Scalarisation) -> tuple[str, int]:
    return "end", int(asked.weights.argmax())


def _optimum(lp: Lp, asked: Scalarisation, deadline: float) -> Points:
    """Solves the subproblem. `Lp` breaks ties exactly, so the augmentation of a max is left out."""
    in_max = asked.in_max
    if not in_max.any():
        return lp.least(asked.weights, asked.caps, deadline)
    return lp.nearest(np.where(in_max, asked.reference, asked.caps), np.where(in_max, asked.unit, 0.0), deadline)
