"""The recipes: for each kind of model, its subsolver and the order of its stages. `choosing.py` picks among them."""
