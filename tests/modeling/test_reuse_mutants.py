"""The random edits must expose the loss of any one check for a change. Each case removes one from the source."""

import inspect
import textwrap

import pytest

from pyomo_mal.modeling import folding, symbolic_walker, template_store
from pyomo_mal.modeling.names import Names
from pyomo_mal.modeling.symbolic_walker import SymbolicWalker
from pyomo_mal.modeling.symbols import ParamFormulas
from pyomo_mal.modeling.template_store import TemplateStore
from pyomo_mal.modeling.templates import Templates
from tests.modeling.test_reuse import follow_shuffled

# What goes unnoticed: the function, its text, and what takes the place of that.
MUTANTS = {
    "Params": (ParamFormulas.present_values, "[values]", "[vars(self).setdefault(len(values), values)]"),
    "a Param that is text": (ParamFormulas.present_values, "if not native_numeric_types", "if False and set()"),
    "a hidden division by zero": (ParamFormulas.apply, 'operation not in ("sum", "*", "-")', "False"),
    "rewritten rows": (Templates.known_rows, "[each.expr if", "[vars(self).setdefault(id(each), each.expr) if"),
    "rewritten objectives": (Templates.known_rows, "goal.component.expr", "goal.component"),
    "named expressions": (Templates.known_rows, "if changed or", "if"),
    "long shared sums": (Templates.note_translation, "lifted_nodes | self", "self"),
    "other active rows": (
        TemplateStore.known_rows,
        "not np.array_equal(templates, self._layout.templates)",
        "len(templates) != len(self._layout.templates)",
    ),
    "senses": (TemplateStore.known_rows, "np.append(senses,", "np.append(np.abs(senses),"),
    "a repeated row": (TemplateStore._laid_out, "& (row_of[templates] == rows)", ""),
    "fixing": (template_store._fixed_values, "variable._fixed", "False"),
    "a constant without a value": (template_store._rows_without_value, "np.isfinite(constant) &", ""),
    "a limit without a value": (template_store._rows_without_value, "| is_plain_limit", "| True"),
    "freeing what was data": (template_store._rows_with_unmet_needs, "needs == FIXED", "False"),
    "fixing inside a product": (template_store._rows_with_unmet_needs, "needs == FREE_OR_ZERO", "False"),
    "fractions beside integers": (template_store._rows_to_widen, "!= np.round(values)", "!= values"),
    "domains": (template_store._rows_with_discrete_factors, "~_are_continuous", "False & _are_continuous"),
    "a monomial of zero": (SymbolicWalker._monomial, "_visit(variable, factor)", "_visit(variable, 1.0)"),
    "a product that is a square": (symbolic_walker._may_be_equal, "return ", "return False and "),
    "fixing inside a function": (folding._changes_of_shape, "is_fixed[terms.columns].any(axis=0),", ""),
    "a zero inside a function": (folding._changes_of_shape, "(terms.constants == 0).any(axis=0),", ""),
    "a term without a value": (folding._changes_of_shape, "~np.isfinite", "False & np.isfinite"),
    "a fixed term without a value": (folding._values, '"raise"', '"ignore"'),
    "renaming": (Names.of, "container.name != name", "False"),
}
# The relation that shows it, where a linear one does not.
RELATIONS = {
    "a hidden division by zero": "quotient of data",
    "named expressions": "named",
    "long shared sums": "long total",
    "a limit without a value": "limit",
    "freeing what was data": "function of two",
    "fixing inside a product": "multiplied out",
    "domains": "bilinear",
    "a monomial of zero": "monomial",
    "a product that is a square": "two roots",
    "fixing inside a function": "function of two",
    "a zero inside a function": "rate",
    "a term without a value": "weighted function",
    "a fixed term without a value": "pole",
}


def mutate(monkeypatch, function, old, new):
    module, source = inspect.getmodule(function), textwrap.dedent(inspect.getsource(function))
    assert source.count(old) == 1
    owner, _, name = function.__qualname__.rpartition(".")
    made = {}
    exec(source.replace(old, new).replace("super()", f"super({owner}, self)"), vars(module), made)
    monkeypatch.setattr(getattr(module, owner) if owner else module, name, made[name])


@pytest.mark.parametrize("unnoticed", MUTANTS)
def test_the_loss_of_a_check_is_exposed(monkeypatch, unnoticed):
    mutate(monkeypatch, *MUTANTS[unnoticed])
    with pytest.raises((AssertionError, IndexError, ValueError)):
        follow_shuffled(RELATIONS.get(unnoticed, "linear"))
