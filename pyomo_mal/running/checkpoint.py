"""The state of a search in a file, so that a run that is killed goes on where it was."""

import hashlib
import time
from pathlib import Path

import numpy as np

from pyomo_mal.engine.batch import Points
from pyomo_mal.engine.scaling import Scales
from pyomo_mal.front.storage import check_writable, damaged, read_container, write_container
from pyomo_mal.problem.problem import Problem
from pyomo_mal.search.state import Search

KIND, VERSION = "checkpoint", 1
_IDLE = 4.0  # saving takes at most about one part in this many of a long run


def fingerprint(problem: Problem) -> str:
    """Equal for problems with the same functions and limits, whatever their start values."""
    digest, expansion = hashlib.sha256(repr(problem.outers).encode()), problem.expansion
    arrays = [expansion.constant, problem.lower, problem.upper, problem.row_lower, problem.row_upper]
    for terms in (expansion.linear, expansion.quadratic, *expansion.nonlinear):
        arrays += [terms.rows, terms.coefficients, terms.columns, terms.constants]
        if terms.shape is not None:
            digest.update(repr(terms.shape if isinstance(terms.shape.formula, str) else terms.shape.slots).encode())
    for array in arrays:
        digest.update(repr(array.shape).encode() + np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()


class Checkpoint:
    def __init__(self, path: str, search: Search) -> None:
        self._path, self._search, self._fingerprint = path, search, fingerprint(search.problem)
        self._next_save = 0.0
        self.has_ends = False
        self.covered_for = 0  # the number of points for which the search ran to its end
        self.memory: dict[str, np.ndarray] = {}  # what the cover has learnt of gaps
        check_writable(path)
        if Path(path).expanduser().exists():
            self._read()

    def _read(self) -> None:
        search, options = self._search, self._search.options
        header, arrays = read_container(self._path, KIND, VERSION)
        try:
            same_model = header["fingerprint"] == self._fingerprint
            points = Points(**{name: arrays.pop(name) for name in vars(search.archive.points)})
            scales = Scales(**{name: arrays.pop(f"{name}_scale") for name in vars(search.scales)})
            sizes, noise, search.archive.floor = arrays.pop("sizes"), arrays.pop("noise"), arrays.pop("floor")
            method, has_ends, covered_for = header["method"], bool(header["has_ends"]), int(header["covered_for"])
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self._path, KIND, error) from None
        if same_model and len(points):  # a user's function can change without a trace in the fingerprint
            again = search.archive.checked(points)[0].inner
            same_model = np.allclose(again, points.inner, rtol=1e-9, atol=1e-9 * sizes)
        if not same_model or method != options.method:
            other = f"method={method!r}" if same_model else "a different model, or different data, objectives or limits"
            raise ValueError(
                f"The checkpoint {self._path} was made with {other}. Name another file, or delete that one."
            )
        accurate = (points.stationarity <= options.tol) & (points.violation <= options.feasibility_tol)
        if accurate.all():
            self.has_ends, self.covered_for, self.memory = has_ends, covered_for, arrays
        search.runner.rescale(scales)
        search.archive.sizes, search.archive.noise, search.archive.points = sizes, noise, points[accurate]

    def save(self, force: bool = False) -> None:
        search, began = self._search, time.monotonic()
        if not len(search.archive) or (began < self._next_save and not force):
            return
        header = {"fingerprint": self._fingerprint, "method": search.options.method}
        progress = {"has_ends": self.has_ends, "covered_for": self.covered_for}
        scales = {f"{name}_scale": array for name, array in vars(search.scales).items()}
        scales |= {"sizes": search.archive.sizes, "noise": search.archive.noise, "floor": search.archive.floor}
        write_container(
            self._path, KIND, VERSION, header | progress, vars(search.archive.points) | scales | self.memory
        )
        took = time.monotonic() - began
        self._next_save = began + _IDLE * took if took > 0.1 else 0.0
