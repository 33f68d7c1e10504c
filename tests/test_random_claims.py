"""No claim on a seeded random model is contradicted by a feasible point."""

import pytest

from tests import planted_models
from tests.random_models import FAMILIES, trial


def assert_true_and_mostly_solved(trials):
    outcomes, faults = zip(*trials, strict=True)
    assert not any(faults)
    assert sum(outcome in ("proven", "unproven optimal") for outcome in outcomes) > len(outcomes) / 2, outcomes


@pytest.mark.parametrize("family", FAMILIES)
def test_no_false_claim(family):
    assert_true_and_mostly_solved(trial(seed, family, show=False) for seed in range(6))


@pytest.mark.parametrize("family", planted_models.FAMILIES)
def test_no_claim_contradicts_a_planted_point(family):
    assert_true_and_mostly_solved(planted_models.trial(seed, family, show=False, seconds=5) for seed in range(3))


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        ("convex_integer", 700062),
        ("barely_convex", 702193),
        ("nonconvex_integer", 811979),
        ("large_counts", 803793),
        ("large_counts", 820670),
    ],
)
def test_what_misleads_scip_is_kept_from_it(family, seed):
    """Two norms, which the engine has as quotients; a Gomory cut; and twice, binaries that it may not merge."""
    assert trial(seed, family, show=False) == ("proven", [])


def test_the_errors_of_a_constant_objective_are_no_range_for_the_gap():
    assert trial(832916, "convex", show=False) == ("proven", [])


@pytest.mark.parametrize("seed", [1074, 1198])
def test_powers_in_raw_units_keep_their_factors(seed):
    """One inside a sine, and one of a column that SCIP replaces by a sum."""
    assert trial(seed, "powers", show=False) == ("proven", [])


def test_a_singular_weight_qp_is_no_crash():
    assert trial(8200712, "convex", show=False)[1] == []
