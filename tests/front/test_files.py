import csv
import dataclasses
import io
import os
import stat
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyomo_mal import Front
from pyomo_mal.front import storage
from pyomo_mal.front.solutions import Alternatives
from tests.front.fronts import make_front, parabolas

# Written by the first release. Never write it again: it stands for the files that users have.
VERSION_1 = Path(__file__).parent / "data" / "version1.front"


def specimen():
    """A front in which no field has its default."""
    later = {"point_gaps": np.array([0.0, 1e-7]), "plans": np.array([0, 1]), "discrete": np.array([True])}
    later |= {"variable_bounds": np.array([[0.0, np.inf]]), "gap": 0.1, "complete": True, "claimed_global": True}
    return dataclasses.replace(first_specimen(), **later)


def with_alternatives():
    front, ranges = specimen(), {"x['a,b']": (1.0, np.inf), "fixed": (2.0, 2.0)}
    tables = np.array([[1 / 3, 1e300], [0.34, 1e300]]), np.array([[np.pi], [1.0]]), np.array([0.05, np.inf])
    return dataclasses.replace(front, alternatives=Alternatives.of(front, 1, *tables, ranges, ["x['a,b']"]))


def first_specimen():
    """Built with the arguments of the first release."""
    return Front(
        objective_names=["cost", "yield[Köln]"],
        variable_names=["x['a,b']"],
        constraint_names=["cap"],
        senses=np.array([1, -1]),
        units=["€", ""],
        importance=np.array([2.0, 1.0]),
        priorities=np.array([0.0, 3.0]),
        ideal=np.array([0.1, 1e300]),
        nadir=np.array([1 / 3, 5e-324]),
        objectives=np.array([[0.1, 5e-324], [1 / 3, 1e300]]),
        variables=np.array([[-0.0], [np.pi]]),
        violation=np.array([0.0, 1e-9]),
        stationarity=np.array([1e-8, np.inf]),
        weights=np.array([[1.0, 0.0], [0.25, 0.75]]),
        duals=np.array([[0.0], [-2.5]]),
        reduced_costs=np.array([[np.nan], [4.0]]),
        binding=np.array([[False], [True]]),
        selected=1,
        proven_global=True,
        relaxed=True,
        steps=17,
    )


def assert_same(front, expected):
    for field in dataclasses.fields(expected):
        actual, wanted = getattr(front, field.name), getattr(expected, field.name)
        if isinstance(wanted, np.ndarray):
            assert (actual.dtype, actual.shape, actual.tobytes()) == (wanted.dtype, wanted.shape, wanted.tobytes())
        elif isinstance(wanted, Alternatives):
            assert_same(actual, wanted)
        else:
            assert repr(actual) == repr(wanted)


@pytest.mark.parametrize(
    "front", [with_alternatives(), first_specimen(), make_front(np.empty((0, 2))), make_front([[]])]
)
def test_a_saved_front_is_read_back_bit_for_bit(front, tmp_path):
    front.save(tmp_path / "front")
    assert_same(Front.read(tmp_path / "front"), front)
    assert os.listdir(tmp_path) == ["front"]


def test_version_1_stays_readable():
    front = Front.read(VERSION_1)
    assert_same(front, migrated())
    assert np.isnan([front.gap, *front.point_gaps, *front.variable_bounds[0]]).all() and not front.complete
    assert front.plans.tolist() == [0, 0] and front.discrete.tolist() == [False]
    assert "earlier release found the model convex" in str(front)


def migrated():
    return dataclasses.replace(first_specimen(), proven_global=False, claimed_global=True)


def test_version_2_stays_readable():
    assert_same(Front.read(VERSION_1.with_name("version2.front")), specimen())


def test_version_3_stays_readable():
    assert_same(Front.read(VERSION_1.with_name("version3.front")), with_alternatives())


def test_alternatives_that_do_not_fit_their_front_are_damage(tmp_path):
    front = with_alternatives()
    front.alternatives.variables = np.zeros((2, 3))
    front.save(tmp_path / "front")
    with pytest.raises(ValueError, match="alternatives do not fit"):
        Front.read(tmp_path / "front")


def test_a_front_cut_without_its_gaps_claims_no_cover(tmp_path):
    front = specimen()
    rows = ("objectives", "variables", "violation", "stationarity", "weights", "duals", "reduced_costs", "binding")
    dataclasses.replace(front, selected=0, **{name: getattr(front, name)[:1] for name in rows}).save(tmp_path / "cut")
    cut = Front.read(tmp_path / "cut")
    assert len(cut) == 1 and np.isnan(cut.gap) and not cut.complete


def test_a_file_cut_short_is_called_damaged(tmp_path):
    content = VERSION_1.read_bytes()
    for length in range(0, len(content), 97):
        (tmp_path / "cut").write_bytes(content[:length])
        with pytest.raises(ValueError, match="damaged or cut short"):
            Front.read(tmp_path / "cut")


def test_a_changed_byte_never_changes_the_front(tmp_path):
    content = VERSION_1.read_bytes()
    for position in range(0, len(content), 7):
        (tmp_path / "hit").write_bytes(content[:position] + bytes([content[position] ^ 0x55]) + content[position + 1 :])
        try:
            front = Front.read(tmp_path / "hit")
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            assert_same(front, migrated())


@pytest.mark.parametrize(
    ("kind", "version", "message"),
    [("front", 5, "newer pyomo-mal"), ("checkpoint", 1, "holds a checkpoint, not a front"), ("front", 1, "is missing")],
)
def test_other_containers_are_told_apart(kind, version, message, tmp_path):
    storage.write_container(tmp_path / "file", kind, version, {}, {})
    with pytest.raises(ValueError, match=message):
        Front.read(tmp_path / "file")


def test_other_files_are_not_fronts(tmp_path):
    parabolas().to_csv(tmp_path / "front.csv")
    np.savez(tmp_path / "arrays.npz", x=[1])
    for name in os.listdir(tmp_path):
        with pytest.raises(ValueError, match="not a front"):
            Front.read(tmp_path / name)


@pytest.mark.parametrize("change", [{"selected": 2}, {"variable_names": []}, {"units": [1, 2]}])
def test_fields_that_disagree_are_refused(change, tmp_path):
    dataclasses.replace(specimen(), **change).save(tmp_path / "front")
    with pytest.raises(ValueError, match="damaged"):
        Front.read(tmp_path / "front")


def test_a_pickled_array_is_not_loaded(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], object))
    with zipfile.ZipFile(VERSION_1) as source, zipfile.ZipFile(tmp_path / "front", "w") as target:
        for name in source.namelist():
            target.writestr(name, pickled.getvalue() if name == "duals.npy" else source.read(name))
    with pytest.raises(ValueError, match="pickle"):
        Front.read(tmp_path / "front")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), storage.atomic_write(tmp_path / "file") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, modes and pipes")
def test_links_modes_and_pipes_survive_a_write(tmp_path):
    private, link, pipe = tmp_path / "private", tmp_path / "link", tmp_path / "pipe"
    private.touch(0o600)
    link.symlink_to(private)
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    for path in (link, pipe):
        with storage.atomic_write(path) as file:
            file.write(b"new")
    assert link.is_symlink() and stat.S_IMODE(private.stat().st_mode) == 0o600
    assert private.read_bytes() == os.read(reader, 9) == b"new"
    os.close(reader)


def test_a_bad_path_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="folder does not exist.*front.csv"):
        parabolas().to_csv(tmp_path / "absent" / "front.csv")
    with pytest.raises(IsADirectoryError):
        parabolas().save(tmp_path)


def test_the_frame_has_objectives_then_variables():
    assert parabolas().to_frame().loc[5].to_dict() == {"cost": 25, "reach": -0.25, "x": 0.5}
    assert make_front(np.empty((0, 2))).to_frame().shape == (0, 2)


def test_csv_values_and_names_read_back_exactly(tmp_path):
    specimen().to_csv(tmp_path / "front.csv")
    table = pd.read_csv(tmp_path / "front.csv", dtype=str).map(float)
    assert list(table) == ["cost", "yield[Köln]", "x['a,b']"]
    assert table.to_numpy().tolist() == [[0.1, 5e-324, 0], [1 / 3, 1e300, np.pi]]
    assert (tmp_path / "front.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_csv_names_are_never_formulas(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "\t=a"]
    make_front([[-1, 2, 3, 4, 5]], objective_names=names).to_csv(tmp_path / "front.csv")
    heading, row = csv.reader((tmp_path / "front.csv").read_text().splitlines())
    assert heading == [f"'{name}" for name in names]
    assert row[0] == "-1.0"
