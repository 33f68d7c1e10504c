"""The hook by which `Front.load_into` reaches a model. A front knows nothing of Pyomo, so the plugin sets it."""

from collections.abc import Callable
from typing import Any

load_point: Callable[[Any, Any, int], None]  # (front, model, point); set when the package registers its solver
