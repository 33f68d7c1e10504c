"""The search for models with integers. A plan is one setting of all the integers.

`search` runs it. `planner` decides what to ask next, with `questions` and `lattice`, and `dispatch` hands each one
to the subproblem solver that `methods` has chosen, from `milps/` or `plans/`. The answers gather in `known/`, from
which `result` makes the front and its gaps. `selecting` solves the point that is written back, `reviewing` has the
points judged, and `saving` is the checkpoint.
"""
