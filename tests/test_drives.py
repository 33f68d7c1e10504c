"""Full disks, Windows and network drives, by mocks of what they are known to do."""

import errno
import io
import os
import re
import shutil
import sys
import warnings
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_mal.cli import main
from pyomo_mal.front import storage
from pyomo_mal.front.paths import identity
from pyomo_mal.front.storage import atomic_write, check_writable
from tests.solving import solve


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(storage, "_PAUSES", (0.0, 0.0))


def parabolas():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.f = pyo.Objective([0, 1], rule=lambda m, k: (m.x - k) ** 2)
    return m


def knapsack():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(10), within=pyo.Binary)
    m.count = pyo.Objective(expr=sum(m.x.values()))
    m.gain = pyo.Objective(expr=-sum((1 + i * i) * m.x[i] for i in m.x))
    return m


def fail(monkeypatch, owner, name, code, when=lambda call: True):
    """Makes a function raise that error in the calls, counted from 1, for which `when` holds."""
    function, calls = getattr(owner, name), []

    def failing(*arguments, **keywords):
        calls.append(arguments)
        if when(len(calls)):
            raise OSError(code, os.strerror(code))
        return function(*arguments, **keywords)

    monkeypatch.setattr(owner, name, failing)
    return calls


def write(path, content=b"new"):
    with atomic_write(path) as file:
        file.write(content)


def is_whole(results):
    return results.solver.termination_condition == "optimal" and len(results.front) == 5


@pytest.mark.parametrize("build", [knapsack, parabolas])
@pytest.mark.parametrize("name, code", [("replace", errno.EACCES), ("fsync", errno.ENOSPC)])
def test_a_checkpoint_that_fails_once_is_saved_later(build, name, code, monkeypatch):
    fail(monkeypatch, os, name, code, lambda call: call == 1)
    with pytest.warns(UserWarning, match="run.mal was not saved: .* tries again") as caught:
        assert is_whole(solve(build(), points=5, checkpoint="run.mal"))
    assert len(caught) == 1 and os.listdir() == ["run.mal"]
    assert solve(build(), points=5, checkpoint="run.mal").front.steps == 0


@pytest.mark.parametrize("build", [knapsack, parabolas])
def test_a_checkpoint_whose_folder_is_lost_does_not_cost_the_front(build):
    os.mkdir("drive")
    with pytest.warns(UserWarning, match="not saved: The file's folder does not exist") as caught:
        lose = lambda front: shutil.rmtree("drive", ignore_errors=True)  # noqa: E731
        assert is_whole(solve(build(), points=5, checkpoint="drive/run.mal", callback=lose))
    assert "lacks the latest points" in str(caught[-1].message) and len(caught) <= 2


def test_a_filter_that_makes_errors_of_warnings_does_not_cost_the_front(monkeypatch, caplog):
    fail(monkeypatch, os, "fsync", errno.ENOSPC)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert is_whole(solve(parabolas(), points=5, checkpoint="run.mal"))
    assert "No space left" in caplog.text


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_log_on_a_full_disk_does_not_cost_the_front():
    with pytest.warns(UserWarning, match="logfile /dev/full lacks lines") as caught:
        assert is_whole(solve(parabolas(), points=5, logfile="/dev/full"))
    assert len(caught) == 1


def test_a_reader_of_the_log_that_has_gone_does_not_cost_the_front(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stdout", Closed())
    assert is_whole(solve(parabolas(), points=5, tee=True))


def test_a_file_that_is_held_for_a_moment_is_written(monkeypatch):
    calls = fail(monkeypatch, os, "replace", errno.EACCES, lambda call: call < 3)
    write("front.csv")
    assert os.listdir() == ["front.csv"] and Path("front.csv").read_bytes() == b"new"
    assert not Path(calls[0][0]).name.startswith(".")  # Samba would go on hiding the file


def test_a_file_that_stays_open_elsewhere_is_named_and_kept(monkeypatch):
    write("front.csv", b"old")
    fail(monkeypatch, os, "replace", errno.EACCES)
    with pytest.raises(PermissionError, match="open in another program.*front.csv"):
        write("front.csv")
    assert os.listdir() == ["front.csv"] and Path("front.csv").read_bytes() == b"old"
    fail(monkeypatch, Path, "open", errno.EACCES, lambda call: call > 1)  # the first call makes the draft
    with pytest.raises(PermissionError, match="open in another program"):
        check_writable("front.csv")


def test_a_protected_folder_is_refused_after_one_try(monkeypatch):
    calls = fail(monkeypatch, Path, "open", errno.EACCES)
    with pytest.raises(PermissionError, match="folder cannot be written"):
        check_writable("front.csv")
    assert len(calls) == 1


@pytest.mark.parametrize(
    "owner, name, code", [(os, "chmod", errno.EPERM), (os, "fsync", errno.EINVAL), (os.path, "realpath", errno.EINVAL)]
)
def test_a_drive_may_lack_permissions_fsync_and_real_paths(owner, name, code, monkeypatch):
    write("front.csv", b"old")
    with monkeypatch.context() as patch:
        calls = fail(patch, owner, name, code)
        check_writable("front.csv")
        write("front.csv")
    assert calls and Path("front.csv").read_bytes() == b"new"


def test_a_name_may_begin_with_a_tilde_but_on_windows_has_no_colon(monkeypatch):
    write("~old front.csv")
    assert os.listdir() == ["~old front.csv"]
    monkeypatch.setattr(storage, "_FORBIDDEN_IN_NAMES", re.compile(":"))
    with pytest.raises(OSError, match="Windows allows no :"):
        check_writable("front 12:30.csv")


@pytest.mark.parametrize("number", [0, 7])
def test_files_are_told_apart_where_all_have_one_number(number, monkeypatch):
    stat = os.stat
    write("data.csv", b"data")
    write("front.csv", b"a front")

    def numbered(path, **keywords):
        found = stat(path, **keywords)
        return os.stat_result((found.st_mode, number, *found[2:]))

    monkeypatch.setattr(os, "stat", numbered)
    assert identity("data.csv") == identity(Path.cwd() / "data.csv") != identity("front.csv")
    Path("on_a_drive.py").write_text("from tests.test_drives import parabolas as create_model")
    assert main(["solve", "on_a_drive.py", "--points", "2", "--csv", "front.csv"]) == 0
    assert main(["solve", "on_a_drive.py", "--logfile", "on_a_drive.py"]) == 2
