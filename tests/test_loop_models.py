"""The examples that solve in a loop, against another solver and against the plant's steady state."""

import numpy as np
import pyomo.environ as pyo
import pytest

from models import predictive, rolling


def test_each_hour_of_the_rolling_horizon_is_planned_as_highs_would():
    m, data, hours = rolling.site(horizon=12), rolling.forecast(27), []
    for hour in rolling.operate(m, data):
        twin = m.clone()
        twin.cost.deactivate()
        twin.carbon.deactivate()
        twin.total = pyo.Objective(expr=twin.cost.expr + rolling.CARBON_PRICE * twin.carbon.expr)
        pyo.SolverFactory("appsi_highs").solve(twin, options={"mip_rel_gap": 1e-9})
        assert pyo.value(m.cost + rolling.CARBON_PRICE * m.carbon) == pytest.approx(pyo.value(twin.total), rel=1e-6)
        hours.append(hour)
    bought, generated, stored = np.transpose(hours)
    surplus = bought + generated - data.demand[: len(hours)]
    gained = np.where(surplus > 0, surplus * rolling.EFFICIENCY, surplus / rolling.EFFICIENCY)
    assert stored == pytest.approx(rolling.CAPACITY / 2 + gained.cumsum(), abs=1e-5)
    assert len(hours) == 16 and generated.any() and not generated.all()


def test_the_controller_brings_the_level_to_its_target_and_holds_it():
    inflows, levels = np.transpose(list(predictive.regulate(predictive.tanks(), minutes=25, noise=0.0)))
    assert inflows[0] == pytest.approx(predictive.MOST_INFLOW, abs=1e-4)
    assert levels[-10:] == pytest.approx(predictive.TARGET, abs=0.02)
    assert inflows[-1] == pytest.approx(predictive.OUTLET * levels[-1] ** 0.5, abs=2e-3)
