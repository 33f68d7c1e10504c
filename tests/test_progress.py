import io
import math
import re
import sys
import threading

import pytest

from pyomo_mal import progress
from pyomo_mal.monitor import Step
from pyomo_mal.progress import open_monitor


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.drawn = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        count = super().write(text)
        if "points" in text:
            self.drawn.set()
        return count


def attach_terminal(monkeypatch, quiet_seconds):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    return sys.stderr


def pretend_to_solve(monitor, stage="Ends", steps=2):
    monitor.stage(stage)
    for iteration in range(1, steps + 1):
        monitor.step(Step(iteration, 3, 0.5, 0.25, 10.0, 1.0))
    monitor.points(4, 10)


def without_times(log):
    return [" ".join(re.sub(r"^\[.*? s\]", "", line).split()) for line in log.splitlines()]


def test_nothing_is_shown_unasked(capsys):
    with open_monitor(False) as monitor:
        pretend_to_solve(monitor)
    assert not monitor.wants_steps and capsys.readouterr() == ("", "")


def test_tee_and_the_logfile_get_the_same_plain_lines(capsys, tmp_path):
    with open_monitor(True, str(tmp_path / "log")) as monitor:
        pretend_to_solve(monitor, "Best a\x1b[2J")
    out, err = capsys.readouterr()
    assert without_times(out) == [
        "Best a\\x1b[2J",
        "step running violation stationarity penalty length",
        "1 3 5.00e-01 2.50e-01 1.0e+01 1.0e+00",
        "2 3 5.00e-01 2.50e-01 1.0e+01 1.0e+00",
        "4 of 10 points",
    ]
    assert without_times((tmp_path / "log").read_text()) == without_times(out)
    assert monitor.wants_steps and not err


def test_a_long_run_is_thinned(capsys):
    with open_monitor(True) as monitor:
        pretend_to_solve(monitor, steps=200)
    steps = [int(line.split()[0]) for line in capsys.readouterr().out.splitlines()[2:-1]]
    assert steps == [*range(1, 51), 100, 150, 200]


def test_a_narrow_encoding_does_not_stop_the_solve(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    with open_monitor(True) as monitor:
        monitor.stage("CO₂")
    assert b"CO\\u2082" in sys.stdout.buffer.getvalue()


def test_an_unwritable_logfile_is_refused(tmp_path):
    with pytest.raises(ValueError, match="logfile"), open_monitor(False, str(tmp_path)):
        pass


def test_a_log_gets_a_line_now_and_then():
    lines, now = [], [0.0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(progress.time, "monotonic", lambda: now[0])
        monitor = progress.OccasionalLines(lines.append)
        for second in range(25):
            now[0] = second
            monitor.points(second, 30)
    assert without_times("\n".join(lines)) == [f"Solving: {found} of 30 points" for found in (2, 12, 22)]


def test_a_hard_subproblem_has_a_line_now_and_then(monkeypatch):
    lines, now = [], [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monitor = progress.Broadcast([progress.IterationLog(lines.append)])
    monitor.gap(math.nan)
    monitor.points(0, 10)
    for tenth in range(45):
        now[0] = tenth / 10
        monitor.subproblem(math.inf if tenth < 30 else 12.5, 9.0, 100 * tenth)
    monitor.gap(0.125)
    monitor.points(1, 10)
    now[0] = 60
    monitor.points(1, 10)
    monitor.gap(0.02)
    assert without_times("\n".join(lines)) == [
        "0 of 10 points",
        "0 of 10 points; subproblem: incumbent none, bound 9, 2,000 nodes",
        "0 of 10 points; subproblem: incumbent 12.5, bound 9, 4,000 nodes",
        "1 of 10 points, gap 12.5%",
        "1 of 10 points, gap 2%",
    ]


def test_the_bar_shows_the_gap_and_a_running_subproblem(monkeypatch):
    terminal = attach_terminal(monkeypatch, 0)
    with open_monitor(False, bar=True) as monitor:
        monitor.points(4, 10)
        monitor.gap(0.05)
        monitor.subproblem(3.0, -math.inf, 1)
        assert terminal.drawn.wait(60)
    assert "4 of 10 points, gap 5%" in terminal.getvalue()
    assert "subproblem: incumbent 3, bound none, 1 node" in terminal.getvalue()


def test_the_command_writes_plain_lines_to_stderr_when_it_is_no_terminal(capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with open_monitor(False, bar=True) as monitor:
        pretend_to_solve(monitor)
    out, err = capsys.readouterr()
    assert (out, without_times(err)) == ("", ["Ends"])


@pytest.mark.parametrize("tee", [False, True])
def test_a_long_solve_shows_a_bar_on_a_terminal(tee, capsys, monkeypatch):
    terminal = attach_terminal(monkeypatch, 0)
    with open_monitor(tee, bar=not tee) as monitor:
        pretend_to_solve(monitor, "Best f[/red] :smile:")
        assert terminal.drawn.wait(60)
    assert "Best f[/red] :smile:" in terminal.getvalue() and "4 of 10 points" in terminal.getvalue()
    assert ("stationarity" in capsys.readouterr().out) == tee
    assert sys.stderr is terminal


def test_a_short_solve_shows_no_bar(monkeypatch):
    terminal = attach_terminal(monkeypatch, 3600)
    with open_monitor(False, bar=True) as monitor:
        pretend_to_solve(monitor)
    assert terminal.getvalue() == ""
