"""Local solves from starts to stationary points, a batch of runs at a time. It works on arrays, without Pyomo.

`driver.run` is the paper's loop. It takes `Jobs` and gives `Points` (`batch`), with one of the `methods`: `steepest/`
or `newton/`. Both use `weights`, `line_search` and `multipliers`. `scaling/` guesses the sizes that steer them.
"""
