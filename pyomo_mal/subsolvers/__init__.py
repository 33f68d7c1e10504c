"""The solvers of single subproblems, one for each kind of model. They know the model, and nothing of the front."""
