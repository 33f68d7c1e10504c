"""The global search on a model that is not proven convex."""
