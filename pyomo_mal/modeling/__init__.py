"""Pyomo in: declarations, checks, and the translation of a model into a `Problem`."""
