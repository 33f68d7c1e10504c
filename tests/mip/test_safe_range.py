"""A quick form of `sweep.py`, so that a SCIP with other floors and ceilings is noticed."""

import pytest

from tests.mip.sweep import FUNCTIONS, verdict, without_the_safe_range


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_is_proven_at_ordinary_sizes_and_never_falsely(name):
    assert "proven" in (verdict(name, "wide", -3, -1), verdict(name, "narrow", 0, -1))
    assert "false" not in (verdict(name, "wide", -12, -1), verdict(name, "narrow", 9, 1))


def test_no_bound_is_taken_for_a_vast_angle():
    assert verdict("sin", "narrow", 9, -1) == "unproven"


def test_no_false_bound_where_an_angle_turns_very_slowly():
    assert verdict("exp(-u)", "wide", 9, 1, ripple=(0, 11)) != "false"


def test_an_arctangent_keeps_its_far_end():
    assert verdict("atan", "wide", 12, -1, ripple=(0, 11)) != "false"


def test_a_ripple_of_several_turns_is_proven():
    """On the whole range, SCIP cuts off the ripple's last trough."""
    assert verdict("u/(u+u*u)", "narrow", 0, 1, ripple=(0, 11)) == "proven"


def test_the_sweep_sees_what_the_safe_range_prevents(monkeypatch):
    assert verdict("log", "wide", -12, 1) != "false"
    without_the_safe_range(monkeypatch.setattr)
    assert verdict("log", "wide", -12, 1) == "false"
