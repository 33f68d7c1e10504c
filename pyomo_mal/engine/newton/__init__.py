"""The default method, a primal-dual interior-point method for smooth problems.

Begin at `descent`, whose methods are the stages of one step:

starting, runs    where a run begins, and the records that make up its state
geometry          the problem with slacks and bounds; `complementarity` finds the rows that must be relaxed
measuring         errors and statuses; `progress` says whether a run still improves
penalty           τ, and when solves are refined
matrix/           the Newton matrix, its factors, and the step that they give
barrier           μ, and the longest step that the bounds allow
path, merit       what the line search sees; `defined_variables` keeps defined variables exact on the way
crossover         the last step on a linear model, exactly onto the optimal face
recovery/         takes over the runs that stop improving; `base` is what it shares with `descent`
"""
