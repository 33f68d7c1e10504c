"""The `pyomo-mal` command."""

from pyomo_mal.cli.commands import main

__all__ = ["main"]
