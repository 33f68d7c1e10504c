"""The subsolvers in which a MILP chooses the plan and gives a bound: for linear and for convex models."""
