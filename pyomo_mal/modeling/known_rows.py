"""The rows of a model whose numbers are known without a walk of their expressions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mal.modeling.forms import expand
from pyomo_mal.problem.expansion import Expansion


@dataclass(frozen=True)
class KnownRows:
    """What the templates give for the objectives and constraints, in that order."""

    is_known: np.ndarray
    expansion: Expansion  # its columns index `variables`. A row that is not known is empty
    lower: np.ndarray
    upper: np.ndarray
    variables: list[Any]  # the free ones, in the order in which a walk would meet them
    first_rows: np.ndarray  # for each variable, the row in which a walk would first meet it

    @staticmethod
    def none(rows: int) -> "KnownRows":
        """Returns that many rows, none of which is known."""
        no_limit = np.full(rows, np.inf)
        return KnownRows(np.zeros(rows, bool), expand([]), -no_limit, no_limit, [], np.empty(0, np.intp))
