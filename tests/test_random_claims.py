"""No claim on a seeded random model is contradicted by a feasible point."""

import pytest

from tests.random_models import FAMILIES, trial


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_no_false_claim(family, seed):
    assert trial(seed, family, show=False)[1] == []


@pytest.mark.parametrize(("family", "seed"), [("convex_integer", 700062), ("barely_convex", 702193)])
def test_scip_gives_true_bounds_beside_a_norm(family, seed):
    assert trial(seed, family, show=False) == ("proven", [])
