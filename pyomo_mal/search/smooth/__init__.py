"""The search on a continuous nonlinear model, by runs of the engine.

`strategy` runs it, and `state` is what its stages share. `ends` finds each objective's best value, with `divergence`
and `infeasibility` for the cases without one. `cover/` spreads points between the ends, `basins/` looks for better
ones elsewhere, `review` has them judged, and `targeting` solves single points. `archive` keeps them.
"""
