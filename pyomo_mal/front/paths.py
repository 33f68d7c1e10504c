"""Names of files, on every system and kind of drive."""

import os
from pathlib import Path

FilePath = str | os.PathLike[str]


def expanded(path: FilePath) -> Path:
    """Replaces a leading ~ by the home folder. Unlike `Path.expanduser`, it lets a name such as ~old.csv stand."""
    return Path(os.path.expanduser(path))


def real_path(path: FilePath) -> Path:
    """Gives the absolute path, with its links followed where the drive can tell them."""
    try:
        return Path(os.path.realpath(expanded(path)))
    except OSError:  # on Windows, a drive that is mounted by rclone or SSHFS
        return Path(os.path.abspath(expanded(path)))


def identity(path: FilePath) -> object:
    """Gives a value that is equal for two names of one file, whether or not that exists."""
    name = os.path.normcase(real_path(path))
    try:
        status = os.stat(name)
    except OSError:
        return name
    # Some network drives give all files the number 0, or one other number. They mostly ignore case too.
    return status.st_dev, status.st_ino or name.casefold(), status.st_size, status.st_mtime
