"""Random models of several kinds, and every kind of edit that a user makes between two solves."""

import math
import random

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import pyomo_mal as mal

KINDS = ("linear", "integer", "quadratic", "smooth", "kinked", "disjunctive")
SIZE = 6
LONG = 40  # terms of a total that gets a column of its own when several rows use it


def _toggle(component):
    if component.active:
        component.deactivate()
    else:
        component.activate()


class Edited:
    """A model with two objectives. With `is_tame`, it stays bounded and defined, so that it can be solved."""

    def __init__(self, kind, seed, is_tame=False):
        self.kind, self.is_tame, self.rng = kind, is_tame, random.Random(seed)
        self.options, self.count = {}, 0
        m = self.model = pyo.ConcreteModel()
        m.p = pyo.Param(range(SIZE), mutable=True, initialize=lambda *_: self.rng.uniform(0.5, 2), within=pyo.Any)
        m.q = pyo.Param(mutable=True, default=1.5)
        m.reach = pyo.Param(mutable=True, initialize=4.0)  # a bound, from which the big-Ms come
        m.x = pyo.Var(range(SIZE), bounds=(0, m.reach))
        m.y = pyo.Var(range(3), bounds=(0, 1), within=pyo.Reals if self.is_continuous else pyo.Binary)
        m.z = pyo.Var(range(LONG), bounds=(0, 0.1))
        m.parts = pyo.Expression(range(3), rule=lambda m, k: self.linear())
        m.nested = pyo.Expression(expr=m.parts[0] + self.number() * m.parts[1])
        m.long = pyo.Expression(expr=sum(m.z.values()))
        m.shared = pyo.Constraint(range(3), rule=lambda m, k: m.long + m.x[k] <= 9)  # these stay
        m.b = self.block = pyo.Block()
        m.b.rows = pyo.ConstraintList()
        for _ in range(5):
            self.add_row()
        for _ in range(self.rng.choice([0, 3])):
            self.fix()
        m.first = mal.Minimize(self.objective(), price=1, priority=1)
        m.second = mal.Minimize(self.objective(), price=m.reach)
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        if kind == "disjunctive":
            m.either = Disjunction(expr=[[m.x[0] + m.p[0] * m.x[1] <= 1], [m.x[0] >= 2, m.x[2] <= m.q]])

    @property
    def is_continuous(self):
        return self.kind in ("linear", "quadratic", "smooth")

    def number(self):
        m, choice = self.model, self.rng.choice
        p, other = choice(list(m.p.values())), choice(list(m.p.values()))
        tame = [p, p, -p, 2.5, -1, m.q, p * other, p + other - 1, p / 4, p**2, abs(p), pyo.exp(-p)]
        wild = [1 / p, pyo.exp(-1 / p**2), pyo.Expr_if(p >= 1, other, 2), pyo.ceil(p)]
        return choice(tame if self.is_tame else tame * 3 + wild)

    def variable(self):
        return self.rng.choice([*self.model.x.values(), *self.model.y.values()])

    def linear(self):
        return sum(self.number() * self.variable() for _ in range(self.rng.randint(1, 3)))

    def term(self):
        m, c, u, v, rng = self.model, self.number(), self.variable(), self.variable(), self.rng
        part = rng.choice([*m.parts.values(), m.nested])
        terms = [c * u, self.linear(), c * (u - self.number()), part, c * part, (u + v) / (1 + c**2)]
        terms.append(c * rng.choice([*m.z.values(), *[m.long] * 9]))
        if self.kind == "integer":
            terms += [c * m.y[0] + m.y[1]] * 3
        if self.kind in ("quadratic", "smooth"):
            terms += [c * u**2, c * u**2, (u - c) ** 2, (c * u + v) ** 2] * 2
        if self.kind in ("quadratic", "smooth") and not self.is_tame:
            terms += [c * u * v, (u - m.p[0]) * (u - m.p[1]), part * u, (u + c) * v, u * (u + v)]
        if self.kind == "smooth":
            terms += [c * pyo.exp(m.p[2] * u / 4), -c * pyo.log(1 + u + m.p[3] ** 2 * v), u**2 / (1 + c**2 + v)] * 2
        if self.kind == "smooth" and not self.is_tame:
            terms += [pyo.exp(-1 / u), pyo.log(u) * v, pyo.sin(u * v), u**v, pyo.exp(part)]
        if self.kind == "kinked":
            terms += [abs(u - c), c * abs(u - v), c * m.y[0] * m.x[1], pyo.Expr_if(m.p[0] == 1, u, v)]
        if self.kind == "kinked" and not self.is_tame:
            terms += [u**c, pyo.sqrt((u - c) ** 2 + v**2), pyo.Expr_if(m.x[0] > 0, c + m.x[0], 0)]
        return rng.choice(terms)

    def body(self):
        return sum(self.term() for _ in range(self.rng.randint(1, 3)))

    def objective(self):
        total = self.body() + self.linear()
        return pyo.exp(total / 50) if self.kind == "smooth" and self.rng.random() < 0.2 else total

    def relation(self):
        body, limit = self.body(), self.rng.choice([self.number() + 3, 4, self.model.p[5]])
        relations = [body <= limit, body <= limit, -limit <= body, body <= self.term() + 3, (-limit - 9, body, limit)]
        return self.rng.choice(relations if self.is_tame else [*relations, body == limit])

    def rows(self):
        rows = self.model.component_data_objects(pyo.Constraint)
        return [row for row in rows if row.parent_component() is not self.model.shared]

    def row(self):
        return self.rng.choice(self.rows())

    def goal(self):
        return self.rng.choice([self.model.first, self.model.second])

    def edit(self):
        """Makes one edit, and gives its name."""
        edit = self.rng.choice(self.EDITS)
        edit(self)
        return edit.__name__

    def mend(self):
        """After a refusal, which might else last for many steps."""
        self.new_data()
        self.unfix()

    def new_data(self):
        for p in self.model.p.values():
            p.value = self.rng.uniform(0.2, 2)

    def special_value(self):
        values = [0, 0, 0.0, 1, -1, -0.7, self.model.p[0](exception=False) or 2]
        faults = [] if self.is_tame or self.rng.random() < 0.7 else [math.nan, math.inf, pyo.Param.NoValue, "text"]
        self.model.p[self.rng.randrange(SIZE)] = self.rng.choice(faults or values)

    def scalar_param(self):
        self.model.q = self.rng.choice([0, 1, 2.5, -0.5])

    def move_reach(self):
        self.model.reach = self.rng.choice([2.5, 4, 9])

    def fix(self):
        variable = self.variable()
        value = self.rng.choice([0, 1, 0.3] if variable.is_continuous() else [0, 1])
        variable.fix(None if not self.is_tame and self.rng.random() < 0.05 else value, skip_validation=True)

    def unfix(self):
        self.rng.choice([self.model.x, self.model.y]).unfix()

    def roll(self):
        """A step of a pipeline: new data, other variables fixed, and another constraint switched off."""
        self.new_data()
        self.model.x.unfix()
        self.model.y.unfix()
        self.fix()
        self.fix()
        for row in self.rows():
            row.activate()
        self.row().deactivate()

    def bounds(self):
        self.rng.choice(list(self.model.x.values())).bounds = self.rng.choice([(0, 3), (0.5, self.model.reach), (0, 1)])

    def domain(self):
        variable = self.variable()
        variable.unfix()
        variable.domain = self.rng.choice([pyo.Reals, pyo.Reals, pyo.NonNegativeReals, pyo.Integers, pyo.Binary])

    def start(self):
        if not (variable := self.variable()).fixed:
            variable.set_value(self.rng.choice([None, 1]), skip_validation=True)

    def toggle_row(self):
        _toggle(self.row())

    def toggle_block(self):
        _toggle(self.block)

    def add_row(self):
        if self.rng.random() < 0.5:
            self.block.rows.add(self.relation())
        else:
            self.count += 1
            self.model.add_component(f"row{self.count}", pyo.Constraint(expr=self.relation()))

    def repeat_row(self):
        self.block.rows.add(self.row().expr)

    def delete_rows(self):
        while len(rows := self.rows()) > 6:
            row = self.rng.choice(rows)
            if row.parent_block() is self.model:
                self.model.del_component(row)
            elif row.parent_block() is self.block:
                del self.block.rows[row.index()]

    def rewrite_row(self):
        self.row().set_value(self.relation())

    def rewrite_rows(self):
        for row in self.rows():
            row.set_value(self.relation())

    def rewrite_named(self):
        self.model.parts[self.rng.randrange(3)] = self.linear()

    def rewrite_objective(self):
        self.goal().expr = self.objective()

    def extend_objective(self):
        self.goal().expr += self.term()

    def sense(self):
        self.goal().sense = self.rng.choice([pyo.minimize, pyo.minimize, pyo.maximize])

    def toggle_objective(self):
        _toggle(self.model.second)

    def tags(self):
        mal.tag(self.goal(), limit=self.rng.choice([None, None, self.model.reach]), price=self.rng.choice([0.5, 3]))

    def suffix(self):
        self.model.scaling_factor[self.variable()] = self.rng.choice([1, 10])

    def rename(self):
        self.count += 1
        self.model.del_component(self.block)
        self.model.add_component(f"block{self.count}", self.block)

    def option(self):
        self.options = {
            "relax_integers": self.rng.random() < 0.3,
            "feasibility_tol": self.rng.choice([1e-6, 1e-7]),
        }

    EDITS = (
        *(new_data, special_value) * 5,
        *(fix, unfix, toggle_row, roll) * 2,
        *(scalar_param, move_reach, bounds, domain, start, toggle_block, add_row, repeat_row, delete_rows),
        *(rewrite_row, rewrite_named, rewrite_objective, extend_objective, sense, toggle_objective),
        *(tags, suffix, rename, option),
    )


# Relations that the walk reads differently for some values of the Params, or when some variables are fixed or integer.
DELICATE = {
    "linear": lambda m: m.p * m.u + m.v <= m.q,
    "quotient of data": lambda m: m.u + pyo.exp(-1 / m.p**2) * m.v <= 3,
    "limit": lambda m: (0, m.u + m.v, 9 / m.p**2),
    "monomial": lambda m: m.v**2 + m.p * m.u <= 3,
    "named": lambda m: m.named + m.u * m.named <= 3,
    "bilinear": lambda m: m.p * m.u * m.v + m.v <= 3,
    "multiplied out": lambda m: m.u * (m.u + m.v) <= 3,
    "two roots": lambda m: (m.u - m.p) * (m.u - m.q) <= 3,
    "tracking": lambda m: (m.u - m.p) ** 2 + m.q * (m.v - 1) ** 2 + m.u * m.v <= 3,
    "rate": lambda m: pyo.exp(m.p * m.u) <= m.v,
    "pole": lambda m: pyo.exp(-1 / m.u) <= m.v,
    "weighted function": lambda m: m.p * pyo.exp(m.u) + pyo.log(m.q + m.v) <= 3,
    "function of two": lambda m: pyo.exp(m.u) * m.v <= 3,
    "long total": lambda m: m.long + m.u <= 3,
}


class Shuffled:
    """A tiny model around one delicate relation. Each edit draws its state anew, mostly from the special cases."""

    def __init__(self, relation, seed):
        self.rng, self.options, self.relation = random.Random(seed), {}, DELICATE[relation]
        m = self.model = pyo.ConcreteModel()
        m.p, m.q = (pyo.Param(mutable=True, initialize=value, within=pyo.Any) for value in (2, 3))
        m.u, m.v, m.w, m.z = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1)), pyo.Var(), pyo.Var(range(LONG))
        m.named, m.long = pyo.Expression(expr=m.v), pyo.Expression(expr=sum(m.z.values()))
        m.b = self.block = pyo.Block()
        m.b.rows = pyo.Constraint(range(3 if relation == "long total" else 1), rule=lambda *_: self.relation(m))
        m.spare = pyo.Constraint(range(2), rule=lambda m, k: m.w >= k)
        m.aim = pyo.Objective(expr=m.w)
        if seed % 2:
            m.u.fix(0.5)
        self._steps = 0

    def mend(self):
        """The next edit does."""

    def edit(self):
        m, rng = self.model, self.rng
        self._steps += 1
        if self._steps == 1:  # so that the rows get their templates
            return
        for param in (m.p, m.q):
            param.value = rng.choice([*[0, 1, 1, -1, 2.5] * 3, math.nan, "text"])
        for variable in (m.u, m.v):
            variable.domain = rng.choice([pyo.Reals, pyo.Reals, pyo.Binary])
            variable.set_value(rng.choice([*[0, 1, 0.3] * 4, None]), skip_validation=True)
            variable.fixed = rng.random() < 0.4
        m.aim.sense = rng.choice([pyo.minimize, pyo.maximize])
        m.spare.activate()
        m.spare[rng.randrange(2)].deactivate()
        if self._steps % 8 == 0:
            m.named.set_value(rng.choice([m.v + 1, 2 * m.v, m.p]))
            m.aim.set_value(rng.choice([2, 3]) * m.w)
            m.spare[0] = m.w >= self._steps
            m.del_component(self.block)
            m.add_component(f"block{self._steps}", self.block)
        if self._steps % 8 == 4:
            m.spare[1] = m.spare[0].expr
            m.spare.activate()
