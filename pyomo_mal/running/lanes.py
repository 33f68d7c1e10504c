"""Where the subproblems of one subsolver run, and how many at once."""

from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.cores import allowed_cores
from pyomo_mal.running.jobs import JobQueue, Kit, Pool, has_callbacks
from pyomo_mal.running.runner import Session, size_of
from pyomo_mal.running.threads import ThreadQueue

# Below all of these a subproblem takes some milliseconds, most of them Python's, and a second core loses time.
_PAYING_SIZE = 1000  # as `size_of` counts
_PAYING_NODE_ENTRIES = 2000  # nodes times the entries of a MILP
_PAYING_TICKS = 50_000  # of the spatial search: about microseconds
_UNLICENSED = ("auto", "highs", "scip")  # any other library would need a licence for each lane


class Lanes:
    """The user's workers, or with workers="auto" our own, once the subproblems have proved worth them.

    That is counted and not timed, so the same call on as many cores gives the same front. Where there are no forks,
    MILPs take threads, since their time is their library's. With nonlinear rows too much of it is Python's.
    """

    def __init__(self, session: Session, problem: Problem, kit: Kit, is_local: bool, branches: bool) -> None:
        self._session, self._problem, self._kit = session, problem, kit
        self._pool: Pool | None = None if is_local else session.workers
        self.count = 1 if self._pool is None else self._pool.count
        self._may_widen = self._pool is None and branches and not is_local and self._is_automatic()
        if self._may_widen and size_of(problem) >= _PAYING_SIZE:
            self._widen()

    @property
    def are_elsewhere(self) -> bool:
        """Whether jobs run outside the calling thread."""
        return self._pool is not None or self.count > 1

    def queue(self) -> JobQueue | ThreadQueue:
        """Gives a queue whose results come in order."""
        if self._pool is None and self.count > 1:
            return ThreadQueue(self.count, self._session.deadline)
        return JobQueue(self._pool, self._session.deadline, in_order=True)

    def note(self, node_entries: float, ticks: float) -> None:
        """Learns what a job took. If `count` grows by that, it holds for the next queue."""
        if self._may_widen and (node_entries >= _PAYING_NODE_ENTRIES or ticks >= _PAYING_TICKS):
            self._widen()

    def _is_automatic(self) -> bool:
        options = self._session.options
        if options.workers != "auto" or options.points == 1 or self._problem.objectives == 1:
            return False
        has_own_threads = "threads" in (options.mip_options or {})
        return options.mip_solver in _UNLICENSED and not has_own_threads and not has_callbacks(self._problem)

    def _widen(self) -> None:
        self._may_widen, cores = False, allowed_cores(self._session.options)
        if cores > 1 and self._session.forks is not None:
            self._pool = self._session.forks.pool(cores, self._kit)
        if self._pool is not None or self._problem.is_linear:
            self.count = cores
