"""One tonne of animal feed, blended for low cost and a small carbon footprint.

pyomo-mal solve models/blend.py models/blend.dat --report blend.html
"""

import pyomo.environ as pyo

import pyomo_mal as mal

model = pyo.AbstractModel()

model.INGREDIENTS = pyo.Set()
model.NUTRIENTS = pyo.Set()

model.price = pyo.Param(model.INGREDIENTS, doc="EUR per tonne")
model.footprint = pyo.Param(model.INGREDIENTS, doc="kg of CO2 per tonne")
model.largest_share = pyo.Param(model.INGREDIENTS, within=pyo.UnitInterval)
model.content = pyo.Param(model.INGREDIENTS, model.NUTRIENTS, doc="per cent of the mass")
model.least = pyo.Param(model.NUTRIENTS, doc="per cent of the blend")
model.most = pyo.Param(model.NUTRIENTS, doc="per cent of the blend")

model.share = pyo.Var(model.INGREDIENTS, bounds=lambda m, i: (0, m.largest_share[i]))

model.cost = mal.Minimize(rule=lambda m: sum(m.price[i] * m.share[i] for i in m.INGREDIENTS), unit="EUR")
model.emissions = mal.Minimize(rule=lambda m: sum(m.footprint[i] * m.share[i] for i in m.INGREDIENTS), unit="kg CO2")


@model.Constraint()
def one_tonne(m):
    return sum(m.share[i] for i in m.INGREDIENTS) == 1


@model.Constraint(model.NUTRIENTS)
def nutrition(m, n):
    return m.least[n], sum(m.content[i, n] * m.share[i] for i in m.INGREDIENTS), m.most[n]
