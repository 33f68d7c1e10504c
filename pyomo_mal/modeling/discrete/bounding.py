"""Gathers all that is known about the columns for `propagation.py`, and names the variables that lack a bound."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo_mal.errors import ModelError, listing
from pyomo_mal.modeling.algebra import defining_rows
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Alternation, BoundsLacking, Box, Case, Row, at_least, equal
from pyomo_mal.modeling.discrete.propagation import Propagation
from pyomo_mal.modeling.forms import Form, Value, applied, as_form, as_term, columns_of, single

_SHORT_ROW = 3  # parts: such a row with a binary in it, as x ≤ 100·on, is tried in each of the binary's cases


def derive_bounds(
    builder: Builder, declared: Box, whole: set[int], objectives: Sequence[Form], check_time: Callable[[], None]
) -> tuple[Box, dict[int, Value]]:
    """The box of the whole model, and the columns that `_bound_local_columns` confines. Each case gets its box too."""
    root, everywhere = builder.root, Box()
    everywhere.update(declared)
    known = Case(1.0, None, root.rows, list(root.facts), list(root.choices))
    _add_definitions(builder, known)
    _add_links(known)
    propagation = Propagation(whole, check_time, builder.rewritings.tolerance)
    if propagation.narrow(known, everywhere):
        return everywhere, _bound_local_columns(known, objectives, everywhere)
    # The model is infeasible. Bounds that follow from a contradiction would put the blame on the wrong rows.
    for column, ends in declared.items():
        low, high = (
            own if math.isfinite(own) else derived for own, derived in zip(ends, everywhere[column], strict=True)
        )
        everywhere[column] = low, high
    for case in root.with_descendants():
        owners = {id(row.owner) for row in case.rows if case is not root}  # their facts are their functions' domains
        domains = Case(case.on, None, facts=[fact for fact in case.facts if id(fact.owner) in owners])
        case.box = box if propagation.narrow(domains, box := Box(everywhere)) else None
    return everywhere, {}


def _add_definitions(builder: Builder, known: Case) -> None:
    for each in builder.defined:
        column = single(each.column)
        if each.kind == "norm":
            known.facts.append(equal(column, single(applied("sqrt", as_term(each.pieces[0]))), each.owner))
            continue
        known.facts += [Row(form, lower, 0.0, each.owner) for form, lower in defining_rows(each)]
        if each.kind == "max":
            cases = [Case(math.nan, None, facts=[at_least(piece, column, None)]) for piece in each.pieces]
            known.choices.append(Alternation(cases))


def _add_links(known: Case) -> None:
    links: dict[int, list[Row]] = {}
    for row in known.facts:
        for part in row.form.parts if len(row.form.parts) <= _SHORT_ROW else ():
            links.setdefault(part, []).append(row)
    for case in known.with_descendants():
        if isinstance(case.on, Form) and len(case.on.parts) == 1:
            case.facts = [equal(case.on, 1.0, None), *links.get(next(iter(case.on.parts)), ()), *case.facts]


def _bound_local_columns(known: Case, objectives: Sequence[Form], everywhere: Box) -> dict[int, Value]:
    """A column that only one case uses means nothing while that is off, so it may as well stay in that case's box.

    Gives the columns that this narrows, each with what is 1 while its case is on.
    """
    shared = [*objectives, *(as_form(case.on) for case in known.with_descendants())]
    homes: dict[int, tuple[Case, ...]] = {column: () for form in shared for column in columns_of(form)}

    def visit(case: Case, path: tuple[Case, ...]) -> None:
        for column in {k for row in (*case.rows, *case.facts) for k in columns_of(row.form)}:
            home = homes.setdefault(column, path)
            if home and home is not path:
                homes[column] = tuple(a for a, b in zip(home, path, strict=False) if a is b)
        for choice in case.choices:
            for inner in choice.cases:
                visit(inner, (*path, inner))

    visit(known, ())
    confined = {}
    for column, home in homes.items():
        if home and all(case.box is not None for case in home) and (box := home[-1].box) is not None:
            if everywhere[column] != box[column]:
                confined[column] = home[-1].on
            everywhere[column] = box[column]
    return confined


def refusal(wants: Sequence[tuple[BoundsLacking, Any]], builder: Builder, everywhere: Box) -> ModelError:
    """Names the model's variables behind the columns that lack bounds."""
    sources = {each.column: each.pieces for each in builder.defined}
    sources |= {each.column: tuple(v for _, v in each.branches if isinstance(v, Form)) for each in builder.switches}
    pending = dict.fromkeys(entry for want, _ in wants for entry in want.lacking)
    queue, missing, loose = list(pending), {}, {}
    for column, end in queue:  # which grows meanwhile
        if (variable := builder.variables[column]) is None:
            inner = [(k, "") for form in sources.get(column, ()) for k in columns_of(form) if (k, "") not in pending]
            pending |= dict.fromkeys(inner)
            queue += inner
            continue
        ends = [name for name, bound in zip(("lower", "upper"), everywhere[column], strict=True) if math.isinf(bound)]
        if end or ends:
            missing[f"{variable.name} ({end or ' and '.join(ends)})"] = True
        loose[variable.name] = True
    owners = listing(list(dict.fromkeys(owner.name for _, owner in wants)))
    return ModelError(
        f"Switching {owners} on and off needs a bound on {listing(list(missing or loose))}, and no usable one follows "
        "from the constraints. Give each such variable the tightest bounds that you know."
    )
