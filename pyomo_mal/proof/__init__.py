"""Checks what may be claimed of a point and of a front. No check depends on a solver or on a guessed size.

Start at `gate`, which calls the rest. `checking` and `kkt` check a point, `lower_bounds` turns bounds into gaps,
`certificates` proves infeasibility, and `recession` unboundedness.
"""
