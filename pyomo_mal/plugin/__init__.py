"""The solver classes of Pyomo's two interfaces, their results, and the writing of a point into a model."""
