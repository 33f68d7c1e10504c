"""From starts to stationary points, a batch at a time. Arrays only: no Pyomo.

`driver.run` is the paper's loop. It takes `Jobs` and gives `Points` (`batch`), with one of the `methods`: `steepest/`
or `newton/`. Both use `weights`, `line_search` and `multipliers`. `scaling/` guesses the sizes that steer them.
"""
