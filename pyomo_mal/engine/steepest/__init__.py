"""The method of Tougma and Somé: an augmented Lagrangian (Algorithm 1) around steepest descent (Algorithm 2).

It takes smooth problems with several objectives, equalities, inequalities and bounds.
`descent` has the numbered lines. `subproblem` is the function T that they work on, with the caps that aim a run.
`units` chooses the units of its variables and constraints, and `ending` says when a run is over.
"""
