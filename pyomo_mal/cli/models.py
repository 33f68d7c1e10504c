"""Finds the model in a Python file, as `pyomo solve` does, and gives it its data."""

import logging
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from pyomo_mal.cli.data.loading import DataFiles
from pyomo_mal.cli.exits import InputError, describe
from pyomo_mal.errors import listing
from pyomo_mal.front.paths import expanded, real_path

LIBRARY_FOLDERS = [
    Path(__file__).parents[1],
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
]


def build_model(path: str, data: list[str], name: str | None = None, encoding: str | None = None) -> Any:
    """Gives the constructed model that the file defines."""
    return read_file(path, data, name, encoding)[0]


def read_file(path: str, data: list[str], name: str | None, encoding: str | None) -> tuple[Any, ModuleType, list[str]]:
    """Gives the constructed model, the module that the file became, and the files that the data files name."""
    import pyomo.environ  # noqa: F401  # registers the readers of data files
    from pyomo.common.collections import Bunch
    from pyomo.common.fileutils import import_file

    _check_files(path, data)
    options = Bunch(model=Bunch(filename=path, object_name=name), data=Bunch(files=data))
    with _locating_errors(path):
        module = import_file(path)
        _call_hook(module, "pyomo_preprocess", options=options)
        model = _find_model(module, path, name, options)
        portal = _call_hook(module, "pyomo_create_dataportal", options=options, model=model)
    if not model.is_constructed():
        instance, named = _instantiate(model, portal, path, data, encoding)
    elif data:
        raise InputError(
            f"{path} builds a ConcreteModel, which would ignore {listing(data)}. "
            "Leave the data out, or make the model an AbstractModel."
        )
    else:
        instance, named = model, []
    with _locating_errors(path):
        _call_hook(module, "pyomo_modify_instance", options=options, model=model, instance=instance)
    return instance, module, named


def callback_in(module: ModuleType, path: str, name: str) -> Callable[[Any], Any]:
    """Gives the file's function of that name. An error in it is reported with its line."""
    if not callable(function := getattr(module, name, None)):
        raise InputError(f"--callback: {path} defines no function {name!r}. One from elsewhere is written MODULE:NAME.")
    return _locating_errors(path)(function)


def _check_files(path: str, data: list[str]) -> None:
    for file in (path, *data):
        if expanded(file).is_dir():
            raise InputError(f"{file} is a folder. Name a file in it.")
        if not expanded(file).exists():
            raise InputError(f"There is no file {file}. Check its name and folder.")
    if Path(path).suffix != ".py":
        raise InputError(f"{path} is not a Python file. The model comes first: pyomo-mal solve MODEL.py [DATA.dat].")


def _call_hook(module: ModuleType, name: str, **arguments: Any) -> Any:
    return getattr(module, name)(**arguments) if hasattr(module, name) else None


def _find_model(module: ModuleType, path: str, name: str | None, options: Any) -> Any:
    from pyomo.common.collections import Bunch
    from pyomo.core import Model

    models = {key: value for key, value in vars(module).items() if isinstance(value, Model)}
    if name is not None:
        if name not in models:
            raise InputError(f"{path} defines no model {name!r}. It defines {listing(list(models)) or 'none'}.")
        return models[name]
    if len({id(model) for model in models.values()}) > 1:
        raise InputError(f"{path} defines several models: {listing(list(models))}. Choose one with --model-name.")
    if models:
        return next(iter(models.values()))
    if hasattr(module, "pyomo_create_model"):
        builder = "pyomo_create_model"
        model = module.pyomo_create_model(options=options, model_options=Bunch())
    elif hasattr(module, "create_model"):
        builder = "create_model"
        model = module.create_model()
    else:
        raise InputError(
            f"{path} defines no model. Assign a ConcreteModel or an AbstractModel to a name at its top level, "
            "or return one from a function create_model() or pyomo_create_model(options, model_options)."
        )
    if not isinstance(model, Model):
        raise InputError(f"{builder} in {path} must return a Pyomo model, but returned {type(model).__name__}.")
    return model


def _instantiate(model: Any, portal: Any, path: str, data: list[str], encoding: str | None) -> tuple[Any, list[str]]:
    from pyomo.dataportal import DataPortal

    has_data = bool(data) or portal is not None
    portal = DataPortal() if portal is None else portal
    files = DataFiles(portal, model, encoding)
    for file in data:
        files.load(file)
    if has_data:
        with files.naming_lines(), _locating_errors(path, f" with the data of {listing(data)}" if data else ""):
            return files.instance(), files.named
    advice = f"The model is abstract: give its data, as in 'pyomo-mal solve {path} DATA.dat'."
    try:
        with _locating_errors(path):
            instance = model.create_instance()
    except InputError as error:
        raise InputError(f"{advice} Without data it fails at {str(error).splitlines()[0]}") from None
    if (empty := _empty_sets(instance)) and instance.nvariables() == 0:
        raise InputError(f"{advice} Without data the set {empty[0]} is empty.")
    return instance, []


def _empty_sets(instance: Any) -> list[str]:
    from pyomo.core import Set

    return [members.name for members in instance.component_data_objects(Set) if members.isfinite() and not len(members)]


@contextmanager
def _locating_errors(path: str, circumstance: str = "") -> Iterator[None]:
    """Turns whatever the user's code raises into one message that points at their line."""
    logger = logging.getLogger("pyomo.core")
    logger.addFilter(_is_no_error)
    try:
        yield
    except InputError:
        raise
    except SystemExit as stop:
        raise InputError(
            f"{_place(stop, path)} ends the program ({stop.code!r}) while it is read. "
            'Move that code under if __name__ == "__main__".'
        ) from None
    except Exception as error:
        reason = error.msg if isinstance(error, SyntaxError) else describe(error)
        misread = "null bytes" in reason or (isinstance(error, SyntaxError) and "codec can't decode" in reason)
        advice = " Save the file as UTF-8." if misread else ""
        message = f"{_place(error, path)}{circumstance}: {type(error).__name__}: {reason}"
        raise InputError(message.rstrip(". \n") + "." + advice) from None
    finally:
        logger.removeFilter(_is_no_error)


def _is_no_error(record: logging.LogRecord) -> bool:
    """Filters out errors: Pyomo logs a failed construction before it raises, which would say everything twice."""
    return record.levelno < logging.ERROR


def _place(error: BaseException, path: str) -> str:
    """Gives the innermost line of the user's own code on the way to `error`."""
    lines = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        lines.append((error.filename, error.lineno))
    for filename, line in reversed(lines):
        file = Path(filename)
        if real_path(file) == real_path(path):
            return f"{path}, line {line}"
        if file.is_file() and not any(map(file.is_relative_to, LIBRARY_FOLDERS)):
            return f"{file}, line {line}"
    return path
