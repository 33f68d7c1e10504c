"""The stages for a continuous nonlinear model. They run the engine themselves, each run from points near its answer.

`state` is what they share. `ends` finds each objective's best value, with `extremes` to keep them, and `divergence` and
`infeasibility` for the cases without one. `cover/` spreads points between the ends, `basins/` looks for better ones
elsewhere, `review` has them judged, and `targeting` solves single points.
"""
