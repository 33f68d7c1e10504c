"""Reformulates disjunctions, logic, ordered sets, piecewise functions and jumps as mixed-integer rows.

Each construct is read into a `CaseChoice` between `Case`s (`cases.py`). Bound propagation gives each case a box
(`bounding.py`), and `formulation.py` writes its rows with big-Ms of that size. `discrete_part.py` runs these steps.
"""
