"""Keeps results on stdout, and everything else on stderr."""

import errno
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout

from pyomo_mal.front.text import printable
from pyomo_mal.progress import show_line, write_line

STDOUT, STDERR = 1, 2


def say(text: str) -> None:
    """Prints a result."""
    try:
        write_line(sys.stdout, text)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows's word for a broken pipe
            raise
        # The reader, such as `head`, has had enough. Python would fail again when it flushes at exit.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), STDOUT)


def tell(text: str) -> None:
    """Prints a message, which may hold the user's names."""
    show_line(sys.stderr, "\n".join(map(printable, text.split("\n"))))


class _MessageHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"{record.levelname.lower()}: {record.getMessage().strip()}")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Shows Python's warnings and Pyomo's log, which would go to stdout, as messages without source lines."""
    logger = logging.getLogger("pyomo")
    handlers = logger.handlers
    logger.handlers = [_MessageHandler()]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *origin, **more: tell(f"warning: {message}")
            yield
    finally:
        logger.handlers = handlers


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Diverts what the model prints, even from compiled code or a child process."""
    sys.stdout.flush()
    with ExitStack() as stack:
        original = os.dup(STDOUT)
        stack.callback(os.close, original)
        stack.callback(os.dup2, original, STDOUT)
        stack.callback(sys.stdout.flush)
        os.dup2(STDERR, STDOUT)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield
