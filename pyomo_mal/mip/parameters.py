"""The option `mip_options`: a library's own parameters, checked against what that library has."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

Parameters = Mapping[str, Any]

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_in_force: ContextVar[tuple[str, Parameters]] = ContextVar("parameters", default=("auto", {}))


@dataclass(frozen=True)
class Reserved:
    """The parameters on which our bounds rest. Each field holds patterns of names, with spaces between them."""

    gaps: str
    limits: str  # end a search early, or leave solutions out of it
    tolerances: str
    others: str = ""

    def way_out(self, name: str) -> str | None:
        """Gives the advice for a user who sets this parameter, or None if it may be set."""
        advice = [
            (self.gaps, "Use the option gap"),
            (self.limits, "To end a solve early, use the option timelimit or gap"),
            (self.tolerances, "The option feasibility_tol says how closely a point must meet the constraints"),
            (self.others, "Leave it out"),
        ]
        for patterns, text in advice:
            if any(fnmatchcase(name, pattern) for pattern in patterns.split()):
                return text
        return None


@dataclass(frozen=True)
class Catalogue:
    """What one library lets a user set."""

    title: str
    defaults: Parameters  # every name, with a value that shows its type
    reserved: Reserved
    try_out: Callable[[str, Any], object]  # sets a parameter of a spare model, and raises if the value is out of range
    prefix: str = ""  # a pattern for what may stand before a name

    def checked(self, given: Parameters) -> dict[str, Any]:
        """Gives the parameters in the library's spelling and types. No error shows a value, which may be a secret."""
        parameters = {}
        for spelling, value in given.items():
            name = self._name_for(spelling)
            if name in parameters:
                raise ValueError(f"The option mip_options gives {name} twice. Give it once.")
            if (way_out := self.reserved.way_out(name)) is not None:
                raise ValueError(f"The option mip_options cannot set {name}, since the proof rests on it. {way_out}.")
            kind = next(kind for kind in _KINDS if isinstance(self.defaults[name], kind))
            try:
                parameters[name] = _converted(value, kind)
            except (KeyError, OverflowError, TypeError, ValueError):
                raise ValueError(f"The option mip_options must give {name} {_KINDS[kind]}.") from None
            try:
                self.try_out(name, parameters[name])
            except Exception:  # each library has several kinds, SCIP the plain one among them
                raise ValueError(
                    f"The option mip_options gives {name} a value that {self.title} does not take. See its manual."
                ) from None
        return parameters

    def _name_for(self, spelling: str) -> str:
        """Finds the library's name for a parameter, whatever its case and punctuation: each interface has its own."""
        if spelling in self.defaults:
            return spelling
        names = {_letters(name): name for name in self.defaults}
        letters = _letters(re.sub(self.prefix, "", spelling))
        if letters in names:
            return names[letters]
        nearest = get_close_matches(letters, names, n=1) or [each for each in names if each.endswith(letters)]
        hint = f"Did you mean {names[nearest[0]]!r}?" if nearest else "See its manual."
        raise ValueError(f"The option mip_options names {spelling!r}, but {self.title} has no such parameter. {hint}")


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _converted(value: Any, kind: type) -> Any:
    """Converts a value to the parameter's type. It takes text for every type, since a command line has nothing else."""
    if kind is bool:
        return _TRUTHS[str(value).strip().lower()]
    if kind is str:
        if value is None or isinstance(value, bool):
            raise TypeError
        return str(value).strip()
    number = float(value)
    if math.isnan(number) or (kind is int and not number.is_integer()):
        raise ValueError
    return kind(number)


@contextmanager
def in_force(library: str, parameters: Parameters) -> Iterator[None]:
    """Makes these the parameters of every model that this thread gives to the library."""
    token = _in_force.set((library, parameters))
    try:
        yield
    finally:
        _in_force.reset(token)


def parameters_for(library: str) -> Parameters:
    named, parameters = _in_force.get()
    return parameters if named == library else {}
