"""The global search on a model that is not proven convex: multistart, then basin hopping. Start at `multistart`.

A basin is the set of starts from which a local run reaches the same local front.
"""
