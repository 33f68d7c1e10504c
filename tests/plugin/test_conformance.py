"""Pyomo's own tests of its solvers, taken from the installed Pyomo and run against this one."""

import importlib.util
import unittest
from unittest import mock

import pytest
from parameterized import parameterized
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacySolverFactory

import pyomo_mal  # noqa: F401 (registers the solver)

# Cases written for one other solver.
NOT_APPLICABLE = {
    "TestSolvers.test_node_limit": "sets a branch-and-bound option of HiGHS",
    "TestSolvers.test_presolve_with_zero_coef": "tests the presolve of Pyomo's NL writer",
    "TestSolvers.test_external_function": "loads a compiled AMPL function library",
}


def load_suite():
    """Pyomo's module with each test left as one function of the solver, instead of one copy per solver of theirs."""
    spec = importlib.util.find_spec("pyomo.contrib.solver.tests.solvers.test_solvers")
    module = importlib.util.module_from_spec(spec)
    with mock.patch.object(parameterized, "expand", lambda input: lambda test: test):
        spec.loader.exec_module(module)
    module.dual_solvers.append(("mal", SolverFactory.get_class("mal")))
    return module


SUITE = load_suite()
CASES = {
    f"{group.__name__}.{name}": (group, name)
    for group in (SUITE.TestDualSignConvention, SUITE.TestSolvers, SUITE.TestLegacySolverInterface)
    for name in vars(group)
    if name.startswith("test_")
}


@pytest.fixture
def run(monkeypatch):
    # The suite looks up legacy solvers under this suffix.
    monkeypatch.setitem(LegacySolverFactory._cls, "mal_v2", LegacySolverFactory.get_class("mal"))

    def run_case(case):
        group, name = CASES[case]
        test = getattr(group(name), name)
        arguments = ("mal", SolverFactory.get_class("mal"), None)
        try:
            test(*arguments[: test.__code__.co_argcount - 1])
        except unittest.SkipTest as skip:
            pytest.fail(f"Pyomo's test skipped itself: {skip}")

    return run_case


def test_the_exceptions_name_real_cases_and_leave_most():
    assert NOT_APPLICABLE.keys() <= CASES.keys()
    assert len(CASES) - len(NOT_APPLICABLE) >= 40


@pytest.mark.parametrize("case", [case for case in CASES if case not in NOT_APPLICABLE])
def test_pyomos_case_passes(run, case):
    run(case)
