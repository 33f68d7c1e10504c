"""The way from `Front.load_into` to a model. A front knows nothing of Pyomo, so the plugin supplies the writer."""

from collections.abc import Callable
from typing import Any

load_point: Callable[[Any, Any, int], None]  # (front, model, point); set when the package registers its solver
