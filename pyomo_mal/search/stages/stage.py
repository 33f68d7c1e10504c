"""What every stage is, and the ways to build one of others."""

from collections.abc import Generator
from contextlib import suppress
from typing import Any

from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.subsolvers.protocol import Answer


class Stage:
    """The driver calls `next` until it gives nothing and no answer is due. Several may be due at once."""

    def __init__(self) -> None:
        self._asked: set[Any] = set()
        self._pending: dict[Scalarisation, Any] = {}

    def next(self, known: Knowledge) -> Scalarisation | None:
        raise NotImplementedError

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        """The answer's points and bound are known by now."""
        del self._pending[asked]

    def begin_again(self) -> None:
        """So that what ran out of its time is asked once more."""
        self._asked.clear()

    def awaits(self, asked: Scalarisation) -> bool:
        return asked in self._pending

    @property
    def is_busy(self) -> bool:
        return bool(self._pending)

    def _ask(self, asked: Scalarisation, key: Any) -> Scalarisation:
        self._asked.add(key)
        self._pending[asked] = key
        return asked


class InTurn(Stage):
    """The first of these stages that has something to ask. Later ones wait while an earlier one is busy."""

    def __init__(self, *stages: Stage) -> None:
        self._stages = stages

    def next(self, known: Knowledge) -> Scalarisation | None:
        for stage in self._stages:
            if (asked := stage.next(known)) is not None or stage.is_busy:
                return asked
        return None

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        next(stage for stage in self._stages if stage.awaits(asked)).update(asked, answer, known)

    def begin_again(self) -> None:
        for stage in self._stages:
            stage.begin_again()

    def awaits(self, asked: Scalarisation) -> bool:
        return any(stage.awaits(asked) for stage in self._stages)

    @property
    def is_busy(self) -> bool:
        return any(stage.is_busy for stage in self._stages)


Script = Generator[Scalarisation, Answer, Any]


class Scripted(Stage):
    """One subproblem at a time, each of which depends on the last: a generator yields them, and is sent the answers."""

    def __init__(self, script: Script) -> None:
        super().__init__()
        self._script = script
        self._answer: Any = None

    def next(self, known: Knowledge) -> Scalarisation | None:
        with suppress(StopIteration):
            return None if self._pending else self._ask(self._script.send(self._answer), None)
        return None

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        super().update(asked, answer, known)
        self._answer = answer
