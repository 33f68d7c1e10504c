"""Primal heuristics for a non-convex model with integers. They give points, and no bounds."""
