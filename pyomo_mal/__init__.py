"""The whole Pareto front of a Pyomo model with several objectives."""
