"""The tables, JSON and YAML files that a `load` command names. Pyomo's own readers misread them in silence."""
