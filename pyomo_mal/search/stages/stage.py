"""The base class of the stages, and two ways to build a stage: from other stages, and from a generator."""

from collections.abc import Generator
from contextlib import suppress
from typing import Any

from pyomo_mal.records.scalarisation import Scalarisation
from pyomo_mal.search.knowledge import Knowledge
from pyomo_mal.subsolvers.protocol import Answer


class Stage:
    """A source of subproblems. The driver calls `next` until it returns None and no answer is pending.

    Several answers may be pending at once. A subclass passes each subproblem through `_ask`, with a key by which it can
    tell later, in `_asked`, that it has asked this already. It marks the points that it wants in the front as taken, by
    `Archive.mark`. docs/code.md has an example.
    """

    def __init__(self) -> None:
        self._asked: set[Any] = set()
        self._pending: dict[Scalarisation, Any] = {}

    def next(self, known: Knowledge) -> Scalarisation | None:
        """Returns the next subproblem, or None if there is nothing to ask at present."""
        raise NotImplementedError

    def update(self, asked: Scalarisation, answer: Answer, known: Knowledge) -> None:
        """Takes note of an answer, whose points and bound are in `known` by now."""
        del self._pending[asked]

    def begin_again(self) -> None:
        """Forgets what has been asked, so that what ran out of time is asked once more."""
        self._asked.clear()

    def awaits(self, asked: Scalarisation) -> bool:
        return asked in self._pending

    @property
    def is_busy(self) -> bool:
        """Whether later stages must wait for this one."""
        return bool(self._pending)

    def _ask(self, asked: Scalarisation, key: Any) -> Scalarisation:
        """Records the subproblem as pending under this key, and returns it."""
        self._asked.add(key)
        self._pending[asked] = key
        return asked


class InTurn(Stage):
    """A stage that asks the first of its stages with something to ask. Later ones wait while an earlier one is busy."""

    def __init__(self, *stages: Stage) -> None:
        self._stages = stages

    def next(self, known: Knowledge) -> Scalarisation | None:
        for stage in self._stages:
            asked = stage.next(known)
            if asked is not None or stage.is_busy:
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
    """A stage made from a generator, which yields one subproblem at a time and is sent its answer."""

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
