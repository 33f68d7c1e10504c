"""LP presolve: a smaller problem with the same front, and the way back for its points. Begin at `reduced`.

tableau        the linear terms while they are being reduced
rules          fixed and dominated columns; singleton, forcing, redundant and parallel rows
substitution   the variables that an equality defines
postsolve      what each rule leaves behind, so that it can be undone

The rules are those of Andersen and Andersen (1995), "Presolving in linear programming", as far as they hold for all
weights on the objectives. Nothing is claimed of the smaller problem: its points are restored before the gate sees them.
"""
