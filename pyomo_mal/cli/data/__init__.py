"""AMPL-style data files: Pyomo interprets them, once they are decoded and each command is checked."""
