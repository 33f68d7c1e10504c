"""Points without bounds, for a non-convex model with integers."""
