"""Decides where the subproblems of one subsolver run, and how many at once. A *lane* runs one job at a time."""

from pyomo_mal.problem.problem import Problem
from pyomo_mal.running.cores import allowed_cores
from pyomo_mal.running.jobs import JobQueue, Kit, Pool, has_callbacks
from pyomo_mal.running.runner import size_of
from pyomo_mal.running.session import Session
from pyomo_mal.running.threads import ThreadQueue

# Below all of these a subproblem takes some milliseconds, most of them Python's, and a second core loses time.
_PAYING_SIZE = 1000  # as `size_of` counts
_PAYING_NODE_ENTRIES = 2000  # nodes times the entries of a MILP
_PAYING_TICKS = 50_000  # of the spatial search: about microseconds
_FREE_LIBRARIES = ("auto", "highs", "scip")  # any other library would need a licence for each lane


class Lanes:
    """The user's workers or, with workers="auto", our own once the subproblems have proved large enough.

    Their size is counted and not timed, so the same call on as many cores gives the same front. Without forks,
    MILPs use threads, since they spend their time in the library. Nonlinear subproblems spend too much of it in Python.
    """

    def __init__(self, session: Session, problem: Problem, kit: Kit, is_local: bool, branches: bool) -> None:
        self._session = session
        self._problem = problem
        self._kit = kit
        self._pool: Pool | None = None if is_local else session.workers
        self.count = 1 if self._pool is None else self._pool.count
        self._may_use_more_cores = self._pool is None and branches and not is_local and self._is_automatic()
        if self._may_use_more_cores and size_of(problem) >= _PAYING_SIZE:
            self._use_more_cores()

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
        """Records the size of a finished job. If that raises `count`, the next queue has more lanes."""
        if self._may_use_more_cores and (node_entries >= _PAYING_NODE_ENTRIES or ticks >= _PAYING_TICKS):
            self._use_more_cores()

    def _is_automatic(self) -> bool:
        """Returns whether the options and the problem let us choose the number of lanes."""
        options = self._session.options
        if options.workers != "auto" or options.points == 1 or self._problem.objectives == 1:
            return False
        has_own_threads = "threads" in (options.mip_options or {})
        return options.mip_solver in _FREE_LIBRARIES and not has_own_threads and not has_callbacks(self._problem)

    def _use_more_cores(self) -> None:
        self._may_use_more_cores = False
        cores = allowed_cores(self._session.options)
        if cores > 1 and self._session.forks is not None:
            self._pool = self._session.forks.pool(cores, self._kit)
        if self._pool is not None or self._problem.is_linear:
            self.count = cores
