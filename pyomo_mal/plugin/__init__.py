"""Pyomo out: the solver classes, their results, and writing a point back."""
