"""Shows a running solve: an iteration log, a bar on a terminal, or a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TextIO

from pyomo_mal.front.text import printable
from pyomo_mal.monitor import Monitor, Step

QUIET_SECONDS = 2.0  # a solve that ends sooner shows no bar and no progress line
SECONDS_BETWEEN_LINES = 10.0
STEPS_LOGGED_IN_FULL = 50  # then one in so many, since steepest descent takes thousands
STEP_HEADING = f"{'step':>7} {'running':>8} {'violation':>10} {'stationarity':>13} {'penalty':>9} {'length':>9}"


@contextmanager
def open_monitor(tee: bool, logfile: str | None = None, bar: bool = False) -> Iterator[Monitor]:
    """A monitor for one solve.

    The iteration log goes to stdout under `tee`, and to `logfile`. With `tee` or `bar`, a long solve shows a bar
    if stderr is a terminal. If it is not, `bar` without `tee` writes a plain line there now and then.
    """
    with ExitStack() as stack:
        monitors: list[Monitor] = []
        if logfile is not None:
            monitors.append(IterationLog(partial(write_line, stack.enter_context(_open_log(logfile)))))
        if tee:
            # Looked up for each line, because the bar stands in for stdout while it is shown.
            monitors.append(IterationLog(lambda line: write_line(sys.stdout, line)))
        if (tee or bar) and _is_terminal(sys.stderr):
            monitors.append(stack.enter_context(Bar()))
        elif bar and not tee:
            monitors.append(OccasionalLines(partial(write_line, sys.stderr)))
        yield Broadcast(monitors)


def write_line(stream: TextIO | None, line: str) -> None:
    """Write at once, spelling out the characters that the stream's encoding lacks."""
    if stream is not None:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()


def _open_log(path: str) -> TextIO:
    try:
        return Path(path).expanduser().open("w", encoding="utf-8")
    except OSError as error:
        raise ValueError(f"The logfile {path} cannot be written: {error.strerror}. Choose another path.") from None


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and hasattr(stream, "isatty") and stream.isatty()


class Broadcast(Monitor):
    def __init__(self, monitors: list[Monitor]) -> None:
        self._monitors = monitors
        self.wants_steps = any(monitor.wants_steps for monitor in monitors)

    def stage(self, text: str) -> None:
        for monitor in self._monitors:
            monitor.stage(printable(text))

    def step(self, step: Step) -> None:
        for monitor in self._monitors:
            monitor.step(step)

    def points(self, found: int, wanted: int) -> None:
        for monitor in self._monitors:
            monitor.points(found, wanted)


class IterationLog(Monitor):
    wants_steps = True

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._started = time.monotonic()
        self._in_table = False
        self._count: tuple[int, int] | None = None

    def stage(self, text: str) -> None:
        self._announce(text)

    def step(self, step: Step) -> None:
        if step.iteration > STEPS_LOGGED_IN_FULL and step.iteration % STEPS_LOGGED_IN_FULL:
            return
        if not self._in_table:
            self._write(STEP_HEADING)
            self._in_table = True
        self._write(
            f"{step.iteration:7d} {step.running:8d} {step.violation:10.2e} {step.stationarity:13.2e} "
            f"{step.penalty:9.1e} {step.length:9.1e}"
        )

    def points(self, found: int, wanted: int) -> None:
        if self._count != (found, wanted):
            self._count = found, wanted
            self._announce(f"{found} of {wanted} points")

    def _announce(self, text: str) -> None:
        self._write(f"[{time.monotonic() - self._started:7.2f} s] {text}")
        self._in_table = False


class OccasionalLines(Monitor):
    """Signs of life for a log file, where a bar would be noise."""

    wants_steps = True  # as a heartbeat within a long batch

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._started = time.monotonic()
        self._due = QUIET_SECONDS
        self._stage = "Solving"
        self._count = ""

    def stage(self, text: str) -> None:
        self._stage = text
        self._write_if_due()

    def step(self, step: Step) -> None:
        self._write_if_due()

    def points(self, found: int, wanted: int) -> None:
        self._count = f": {found} of {wanted} points"
        self._write_if_due()

    def _write_if_due(self) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed >= self._due:
            self._due = elapsed + SECONDS_BETWEEN_LINES
            self._write(f"[{elapsed:5.0f} s] {self._stage}{self._count}")


class Bar(Monitor):
    """A bar on stderr that appears once the solve has proved long, and leaves nothing behind."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            console=Console(file=sys.stderr, markup=False, emoji=False, highlight=False),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=_is_terminal(sys.stdout),  # lines meant for a file must not end up on the screen
        )
        self._task = self._progress.add_task("Solving", total=None, count="")
        self._timer = threading.Timer(QUIET_SECONDS, self._progress.start)

    def __enter__(self) -> "Bar":
        self._timer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._progress.live.is_started:
            self._progress.stop()

    def stage(self, text: str) -> None:
        self._progress.update(self._task, description=text)

    def points(self, found: int, wanted: int) -> None:
        # Rich stops the clock of a full bar, while the solve may still be improving its points.
        completed = min(found, 0.999 * wanted)
        self._progress.update(self._task, completed=completed, total=wanted, count=f"{found}/{wanted} points")
