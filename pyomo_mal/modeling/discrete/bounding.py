"""Derives the bounds that the big-Ms need, by `propagation.py`, and names the variables that lack one."""

import math
from collections.abc import Callable, Sequence

from pyomo_mal.errors import ModelError, listing
from pyomo_mal.modeling.algebra import defining_rows
from pyomo_mal.modeling.discrete.builder import Builder
from pyomo_mal.modeling.discrete.cases import Box, Case, CaseChoice, Row, Unformulated, at_least, equal
from pyomo_mal.modeling.discrete.propagation import Propagation
from pyomo_mal.modeling.forms import Form, Value, applied, as_form, as_term, columns_of, single

_MAX_LINK_PARTS = 3  # a row this short with a binary in it, such as x ≤ 100·on, is propagated in that binary's cases


def derive_bounds(
    builder: Builder,
    declared: Box,
    integer_columns: set[int],
    objectives: Sequence[Form],
    check_time: Callable[[], None],
) -> tuple[Box, dict[int, Value]]:
    """Gives each case its box. Returns the model's box, and the columns that `_bound_local_columns` confines."""
    root = builder.root
    model_box = Box()
    model_box.update(declared)
    known = Case(1.0, None, root.rows, list(root.implied), list(root.choices))
    _add_definitions(builder, known)
    _add_links(known)
    propagation = Propagation(integer_columns, check_time, builder.rewritings.tolerance)
    if propagation.narrow(known, model_box):
        return model_box, _bound_local_columns(known, objectives, model_box)
    # The model is infeasible. Bounds that follow from a contradiction would put the blame on the wrong rows.
    for column, (lower, upper) in declared.items():
        low, high = model_box[column]
        model_box[column] = (lower if math.isfinite(lower) else low, upper if math.isfinite(upper) else high)
    for case in root.with_descendants():
        # The implied rows that share an owner with one of the case's rows are the domains of its functions.
        owners = {id(row.owner) for row in case.rows if case is not root}
        domains = Case(case.on, None, implied=[row for row in case.implied if id(row.owner) in owners])
        box = Box(model_box)
        case.box = box if propagation.narrow(domains, box) else None
    return model_box, {}


def _add_definitions(builder: Builder, known: Case) -> None:
    """Adds the definitions of the auxiliary columns to what is propagated."""
    for each in builder.defined:
        column = single(each.column)
        if each.kind == "norm":
            known.implied.append(equal(column, single(applied("sqrt", as_term(each.pieces[0]))), each.owner))
            continue
        known.implied += [Row(form, lower, 0.0, each.owner) for form, lower in defining_rows(each)]
        if each.kind == "max":
            cases = [Case(math.nan, None, implied=[at_least(piece, column, None)]) for piece in each.pieces]
            known.choices.append(CaseChoice(cases))


def _add_links(known: Case) -> None:
    """Tells each case that its binary is 1, and gives it the short rows that link that binary to other columns."""
    links: dict[int, list[Row]] = {}
    for row in known.implied:
        if len(row.form.parts) <= _MAX_LINK_PARTS:
            for part in row.form.parts:
                links.setdefault(part, []).append(row)
    for case in known.with_descendants():
        if isinstance(case.on, Form) and len(case.on.parts) == 1:
            (binary,) = case.on.parts
            case.implied = [equal(case.on, 1.0, None), *links.get(binary, ()), *case.implied]


def _bound_local_columns(known: Case, objectives: Sequence[Form], model_box: Box) -> dict[int, Value]:
    """Confines each column that only one case uses to that case's box, since it means nothing while the case is off.

    Returns the columns that this narrows, each with the indicator of its case.
    """
    shared = [*objectives, *(as_form(case.on) for case in known.with_descendants())]
    # For each column, the nested cases that enclose all its uses, outermost first.
    paths: dict[int, tuple[Case, ...]] = {column: () for form in shared for column in columns_of(form)}

    def visit(case: Case, path: tuple[Case, ...]) -> None:
        for column in {k for row in (*case.rows, *case.implied) for k in columns_of(row.form)}:
            common = paths.setdefault(column, path)
            if common and common is not path:
                paths[column] = tuple(a for a, b in zip(common, path, strict=False) if a is b)
        for choice in case.choices:
            for inner in choice.cases:
                visit(inner, (*path, inner))

    visit(known, ())
    confined = {}
    for column, common in paths.items():
        if not common or any(case.box is None for case in common):
            continue
        innermost = common[-1]
        assert innermost.box is not None
        if model_box[column] != innermost.box[column]:
            confined[column] = innermost.on
        model_box[column] = innermost.box[column]
    return confined


def missing_bounds_error(failures: Sequence[Unformulated], builder: Builder, model_box: Box) -> ModelError:
    """Returns the error that names the model's variables behind the columns that lack bounds."""
    sources = {each.column: each.pieces for each in builder.defined}
    sources |= {each.column: tuple(v for _, v in each.branches if isinstance(v, Form)) for each in builder.switches}
    pending = dict.fromkeys(entry for failure in failures for entry in failure.lacking)
    queue = list(pending)
    missing = {}  # ordered sets of names: the variables that lack a bound, and all that are involved
    involved = {}
    for column, end in queue:  # the list grows during the loop
        variable = builder.variables[column]
        if variable is None:  # an auxiliary column, whose bounds come from the columns that define it
            inner = [(k, "") for form in sources.get(column, ()) for k in columns_of(form) if (k, "") not in pending]
            pending |= dict.fromkeys(inner)
            queue += inner
            continue
        ends = [name for name, bound in zip(("lower", "upper"), model_box[column], strict=True) if math.isinf(bound)]
        if end or ends:
            missing[f"{variable.name} ({end or ' and '.join(ends)})"] = True
        involved[variable.name] = True
    owners = listing(list(dict.fromkeys(failure.owner.name for failure in failures)))
    variables = listing(list(missing or involved))
    return ModelError(
        f"Switching {owners} on and off needs a bound on {variables}, and no usable one follows "
        "from the constraints. Give each such variable the tightest bounds that you know."
    )
