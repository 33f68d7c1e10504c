"""Decides what to solve next, and which points to keep.

A recipe (`recipes/`) gives the `driver` its `stages/` and a subsolver. The driver passes each answer through the gate
into the `knowledge`, from which `result` makes the front. `smooth/` holds the stages that run the engine themselves.
"""
