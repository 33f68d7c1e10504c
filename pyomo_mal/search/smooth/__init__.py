"""The stages for a continuous model. They run the engine themselves, in batches, each run from points near its answer.

state            `Search`, which they all share
ends             each objective's best value; `extremes` keeps the best runs, and `domain` finds a start with values
divergence       objectives without a minimum
infeasibility    models without a feasible point
cover/           evenly spread points between the ends
basins/          the global search, from the random points of `sampling`
review           the KKT check of ends and points, and new runs for those that fail it
targeting        the single point that `select` asks for
reduced_runner   runs on a presolved copy of a large problem
"""
