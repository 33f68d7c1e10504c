"""Declares objectives, checks a Pyomo model, and translates it into a `Problem`.

Start at `translate.py`. It runs a `Reading` (`reading.py`), in which the `Walker` (`walker.py`) turns each expression
into a `Form` (`forms.py`) with the operations of `algebra.py`. `discrete/` adds the rows for disjunctions, logic and
ordered sets, and `structure.py` tries to prove the model convex. `templates.py` saves the walk when a model is solved
again.

A *column* is a variable of the `Problem`, and a *row* is one of its objectives or constraints. *Auxiliary* columns and
rows are those that the translation adds. A row's *owner* is the Pyomo component that messages name for it.
"""
