"""The stages, each of which decides what subproblem to ask next, whichever subsolver answers it.

Most work in objective space alone. `neighbours.py`, `plan_review.py` and `alternatives.py` work on the variables, and
are not `Stage`s. `edges.py` interpolates the variables along an edge, and `boxes.py` compares the plans of two points.
"""
