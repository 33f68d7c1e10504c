"""The tolerances that several parts of the solver share. One that a single file needs stands at the top of that file.

The user's own, `tol` and `feasibility_tol`, are in `options.py`.
"""

# Floating-point errors, relative to the terms that make up a value.
ROUNDING = 2e-15  # of a few operations
SUM_ROUNDING = 1e-14  # of a long sum of decimal data, in whatever order it is added up
NEGLIGIBLE = 1e-12  # of a long computation: a smaller value is what is left of a sum such as 0.1 + 0.2 − 0.3
DUAL_TOLERANCE = 1e-9  # a smaller slope of the Lagrangian counts as none in a proof, as it does for an LP solver

# Absolute sizes.
TINY = 1e-300  # keeps a divisor from being zero
ZERO = 1e-9  # a smaller objective value is zero but for its error, and no measure of that error
FAR = 1e150  # stands for infinity in objective space, so that a weight of zero cancels it

# Shares of an objective's range.
PROVEN = 1e-3  # a point whose gap is wider is not called globally optimal
RESOLUTION = 1e-6  # an objective that is not confined to a grid is not told apart more finely
SCORE_TOLERANCE = 1e-7  # a smaller difference in a subproblem's score is the solvers' own error
