"""Shows a running solve: an iteration log, a bar on a terminal, or a line now and then in a log."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TextIO

from pyomo_mal.front.paths import expanded
from pyomo_mal.front.storage import warn_of_unwritten
from pyomo_mal.front.text import counted, printable
from pyomo_mal.monitor import Monitor, Step

QUIET_SECONDS = 2.0  # a solve that ends sooner shows no bar and no progress line
SECONDS_BETWEEN_LINES = 10.0
SECONDS_BETWEEN_BOUNDS = 2.0  # in the iteration log: a MILP reports many times a second
STEPS_LOGGED_IN_FULL = 50  # then one in so many, since steepest descent takes thousands
STEP_HEADING = f"{'step':>7} {'running':>8} {'violation':>10} {'stationarity':>13} {'penalty':>9} {'length':>9}"


@contextmanager
def open_monitor(tee: bool, logfile: str | None = None, bar: bool = False) -> Iterator[Monitor]:
    """Gives a monitor for one solve.

    The iteration log goes to stdout under `tee`, and to `logfile`. With `tee` or `bar`, a long solve shows a bar
    if stderr is a terminal. If it is not, `bar` without `tee` writes a plain line there now and then.
    """
    with ExitStack() as stack:
        monitors: list[Monitor] = []
        if logfile is not None:
            monitors.append(IterationLog(stack.enter_context(_log_to(logfile))))
        if tee:
            # Looked up for each line, because the bar stands in for stdout while it is shown.
            monitors.append(IterationLog(lambda line: show_line(sys.stdout, line)))
        if (tee or bar) and _is_terminal(sys.stderr):
            monitors.append(stack.enter_context(Bar()))
        elif bar and not tee:
            monitors.append(OccasionalLines(partial(show_line, sys.stderr)))
        yield Broadcast(monitors)


def write_line(stream: TextIO | None, line: str) -> None:
    """Writes a line at once, spelling out the characters that the stream's encoding lacks."""
    if stream is not None:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()


def show_line(stream: TextIO | None, line: str) -> None:
    """Writes a line that is worth less than the solve: a reader that has gone, as `head` does, stops nothing."""
    with suppress(OSError):
        write_line(stream, line)


@contextmanager
def _log_to(path: str) -> Iterator[Callable[[str], None]]:
    """Gives a function that writes a line. A full disk or a lost drive costs lines, and one warning."""
    try:
        file = expanded(path).open("w", encoding="utf-8")
    except OSError as error:
        raise ValueError(f"The logfile {path} cannot be written: {error.strerror}. Choose another path.") from None
    has_failed = False

    def write(line: str) -> None:
        nonlocal has_failed
        try:
            write_line(file, line)
        except OSError as error:
            if not has_failed:
                warn_of_unwritten(f"The logfile {path} lacks lines: {error.strerror or error}. The solve goes on.")
            has_failed = True

    try:
        yield write
    finally:
        with suppress(OSError):  # for the lines that it still holds
            file.close()


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and hasattr(stream, "isatty") and stream.isatty()


class Broadcast(Monitor):
    """Passes each report on to several monitors."""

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

    def gap(self, gap: float) -> None:
        for monitor in self._monitors:
            monitor.gap(gap)

    def subproblem(self, incumbent: float, bound: float, nodes: int) -> None:
        for monitor in self._monitors:
            monitor.subproblem(incumbent, bound, nodes)


class Display(Monitor):
    """Keeps the latest reports, and calls `refresh` after each."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._stage = "Solving"
        self._count: tuple[int, int] | None = None
        self._gap = math.nan
        self._subproblem: tuple[float, float, int] | None = None

    def stage(self, text: str) -> None:
        self._stage = text
        self._subproblem = None
        self.refresh()

    def points(self, found: int, wanted: int) -> None:
        self._count = found, wanted
        self._subproblem = None
        self.refresh()

    def gap(self, gap: float) -> None:
        self._gap = gap
        self.refresh()

    def subproblem(self, incumbent: float, bound: float, nodes: int) -> None:
        self._subproblem = incumbent, bound, nodes
        self.refresh()

    def refresh(self) -> None:
        raise NotImplementedError

    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    def _front_text(self) -> str:
        count = "{} of {} points".format(*self._count) if self._count else ""
        gap = f"gap {100 * self._gap:.3g}%" if math.isfinite(self._gap) else ""
        return ", ".join(filter(None, [count, gap]))

    def _subproblem_text(self) -> str:
        if (latest := self._subproblem) is None:  # read once, since the bar is drawn by another thread
            return ""
        incumbent, bound = (f"{value:z.7g}" if math.isfinite(value) else "none" for value in latest[:2])
        return f"subproblem: incumbent {incumbent}, bound {bound}, {counted(latest[2], 'node')}"

    def _text(self) -> str:
        return "; ".join(filter(None, [self._front_text(), self._subproblem_text()]))


class IterationLog(Display):
    """Writes a line for every stage and new point, and now and then one for bounds that move between them."""

    wants_steps = True

    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write
        self._in_table = False
        self._announced = ""
        self._due = SECONDS_BETWEEN_BOUNDS

    def stage(self, text: str) -> None:
        self._subproblem = None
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
            self._due = 0.0
        super().points(found, wanted)

    def refresh(self) -> None:
        if self._elapsed() < self._due:
            return
        text = self._text()
        if text and text != self._announced:
            self._announced = text
            self._announce(text)

    def _announce(self, text: str) -> None:
        self._write(f"[{self._elapsed():7.2f} s] {text}")
        self._in_table = False
        self._due = self._elapsed() + SECONDS_BETWEEN_BOUNDS


class OccasionalLines(Display):
    """Writes signs of life for a log file, where a bar would be noise."""

    wants_steps = True  # as a heartbeat within a long batch

    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write
        self._due = QUIET_SECONDS

    def step(self, step: Step) -> None:
        self.refresh()

    def refresh(self) -> None:
        if (elapsed := self._elapsed()) >= self._due:
            self._due = elapsed + SECONDS_BETWEEN_LINES
            self._write(f"[{elapsed:5.0f} s] " + ": ".join(filter(None, [self._stage, self._text()])))


class Bar(Display):
    """Shows a bar on stderr that appears once the solve has proved long, and leaves nothing behind.

    A running subproblem has a second line.
    """

    def __init__(self) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        super().__init__()
        console = Console(file=sys.stderr, markup=False, emoji=False, highlight=False)
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[front]}"),
            TimeElapsedColumn(),
            console=console,
        )
        self._task = self._progress.add_task(self._stage, total=None, front="")
        self._live = Live(
            get_renderable=lambda: Group(self._progress, *filter(None, [self._subproblem_text()])),
            console=console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=_is_terminal(sys.stdout),  # lines meant for a file must not end up on the screen
        )
        self._timer = threading.Timer(QUIET_SECONDS, self._live.start, kwargs={"refresh": True})

    def __enter__(self) -> "Bar":
        self._timer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._live.is_started:
            self._live.stop()

    def refresh(self) -> None:
        self._progress.update(self._task, description=self._stage, front=self._front_text())
        if self._count is not None:
            # Rich stops the clock of a full bar, while the solve may still be improving its points.
            found, wanted = self._count
            self._progress.update(self._task, completed=min(found, 0.999 * wanted), total=wanted)
