"""How the command ends."""

from enum import IntEnum


class Exit(IntEnum):
    SOLVED = 0
    FAILED = 1  # no point was found, or a result could not be written
    BAD_INPUT = 2
    PARTIAL = 3
    INFEASIBLE = 4
    UNBOUNDED = 5
    INTERRUPTED = 130  # as a shell reports Ctrl-C


class InputError(ValueError):
    """A mistake in the command or in a file that it names. The message is all that the user sees."""


def exit_for(status: str, points: int) -> Exit:
    """Gives the exit code for the name of a termination condition and the size of the front."""
    verdicts = {
        "optimal": Exit.SOLVED,
        "infeasible": Exit.INFEASIBLE,
        "unbounded": Exit.UNBOUNDED,
        "userInterrupt": Exit.INTERRUPTED,
    }
    return verdicts.get(status, Exit.PARTIAL if points else Exit.FAILED)


def describe(error: BaseException) -> str:
    """Gives an error's message without Python's decoration."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, KeyError) and error.args:
        return str(error.args[0])
    return str(error)
