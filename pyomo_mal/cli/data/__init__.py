"""AMPL-style data files: Pyomo interprets them, once they are decoded and each command is checked."""

from typing import Any

from pyomo_mal.cli.data.loading import DataFiles


def load_data(portal: Any, model: Any, path: str, encoding: str | None) -> None:
    DataFiles(portal, model, encoding).load(path)
