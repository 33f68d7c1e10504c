"""Files that are replaced whole or not at all, and a versioned container for arrays.

A container is a zip archive of `header.json` and one `.npy` file for each array. Nothing in it is pickled, so
reading one runs no code, and the archive's checksums reveal damage.
"""

import errno
import io
import json
import logging
import os
import re
import shutil
import time
import uuid
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from pyomo_mal.front.paths import FilePath, expanded, real_path

T = TypeVar("T")

FORMAT = "pyomo-mal"
HEADER = "header.json"
ZIP_SIGNATURE = b"PK\x03\x04"
# What zipfile, zlib, json and numpy raise on bytes that they cannot follow.
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError)
# Seconds between tries. On Windows a virus scanner or a sync client holds each new file for a moment.
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
_NO_FSYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)  # what a network drive answers that does not have it
_FORBIDDEN_IN_NAMES = re.compile('[<>:"|?*]') if os.name == "nt" else None


def check_writable(path: FilePath) -> None:
    """Raises the OSError that writing `path` would meet, without changing it."""
    if _is_stream(_checked_name(path)):
        return
    target = real_path(path)
    with _temporary_beside(target, path):
        pass
    if target.exists():  # only opening it shows that a spreadsheet program holds it
        _retry_while_locked(lambda: target.open("r+b").close(), path)


@contextmanager
def atomic_write(path: FilePath, waits: bool = True) -> Iterator[IO[bytes]]:
    """Gives a binary file that takes the place of `path` once the block has ended without an error.

    `waits`: a file that another program holds gets a moment to come free.
    """
    named = _checked_name(path)
    if _is_stream(named):
        with named.open("ab") as stream:
            yield stream
        return
    target = real_path(path)  # so that a link stays a link
    with _temporary_beside(target, path) as file:
        with suppress(OSError):  # there is no file yet, or the drive has no permissions
            shutil.copymode(target, file.name)
        yield file
        _flush_to_disk(file)
        file.close()
        _retry_while_locked(lambda: os.replace(file.name, target), path, waits)


def warn_of_unwritten(message: str) -> None:
    """Warns of a file beside a running solve. A filter that makes errors of warnings must not end that solve."""
    try:
        warnings.warn(message, stacklevel=2)
    except UserWarning:
        logging.getLogger("pyomo_mal").warning(message)


def _checked_name(path: FilePath) -> Path:
    """Gives the expanded path. Raises OSError if it is no file's name, or that of a read-only file."""
    target = expanded(path)
    if _FORBIDDEN_IN_NAMES and (found := _FORBIDDEN_IN_NAMES.search(target.name)):
        raise OSError(errno.EINVAL, f"Windows allows no {found[0]} in a file's name; choose another", os.fspath(path))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "This names a folder; give the name of a file", os.fspath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only; choose another name", os.fspath(path))
    return target


@contextmanager
def _temporary_beside(target: Path, path: FilePath) -> Iterator[IO[bytes]]:
    """Gives a new file in the target's folder, which is deleted unless the block renames it.

    `tempfile` would try names for days in a folder that Windows protects. The name is short, since Windows limits a
    path's length, and has no leading dot, which on a Samba drive would hide the file for good.
    """
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "The file's folder does not exist; create it first", os.fspath(path))
    temporary = target.with_name(f"{uuid.uuid4().hex[:12]}.tmp")
    try:
        file = temporary.open("xb")
    except OSError as error:
        reason = f"The file's folder cannot be written ({error.strerror}); choose another"
        raise OSError(error.errno, reason, os.fspath(path)) from None
    try:
        with file:
            yield file
    finally:
        with suppress(OSError):
            temporary.unlink()


def _flush_to_disk(file: IO[bytes]) -> None:
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in _NO_FSYNC:
            raise


def _retry_while_locked(action: Callable[[], T], path: FilePath, waits: bool = True) -> T:
    """Repeats an action on `path` for a moment while it is denied."""
    for pause in _PAUSES if waits else ():
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    try:
        return action()
    except PermissionError as error:
        reason = "The file is protected, or open in another program; close it there, or choose another name"
        raise PermissionError(error.errno, reason, os.fspath(path)) from None


def _is_stream(target: Path) -> bool:
    """Tells whether it is a pipe or a device, which must be written into and not replaced."""
    return target.exists() and not target.is_file()


def write_container(
    path: FilePath,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    waits: bool = True,
) -> None:
    """Writes `header`, which JSON must be able to hold, and `arrays`. `kind` is a noun such as "front"."""
    envelope = {"format": FORMAT, "kind": kind, "version": version, "arrays": list(arrays), "header": dict(header)}
    with (
        atomic_write(path, waits) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(HEADER, json.dumps(envelope))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_container(path: FilePath, kind: str, version: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Gives the header and the arrays. A damaged or foreign file, or one newer than `version`, raises ValueError."""
    content = _retry_while_locked(expanded(path).read_bytes, path)
    if not ZIP_SIGNATURE.startswith(content[: len(ZIP_SIGNATURE)]):
        raise _foreign(path, kind)
    with _reading(path, kind):
        archive = zipfile.ZipFile(io.BytesIO(content))
        envelope = json.loads(archive.read(HEADER)) if HEADER in archive.namelist() else None
    if not isinstance(envelope, dict) or envelope.get("format") != FORMAT:
        raise _foreign(path, kind)
    with _reading(path, kind):
        found_kind, found_version = envelope["kind"], int(envelope["version"])
    if found_kind != kind:
        raise ValueError(f"{path} holds a {found_kind}, not a {kind}. Check the file's name.")
    if found_version > version:
        raise ValueError(
            f"{path} was saved by a newer pyomo-mal: its format has version {found_version}, and this release "
            f"reads up to {version}. Upgrade pyomo-mal to read it."
        )
    with _reading(path, kind):
        return dict(envelope["header"]), {
            name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False) for name in envelope["arrays"]
        }


def damaged(path: FilePath, kind: str, detail: object) -> ValueError:
    return ValueError(f"{path} is damaged or cut short ({detail}). Use another copy of the {kind}, or solve again.")


def _foreign(path: FilePath, kind: str) -> ValueError:
    return ValueError(f"{path} is not a {kind} saved by pyomo-mal, or it is damaged. Check the file's name.")


@contextmanager
def _reading(path: FilePath, kind: str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise damaged(path, kind, error) from None
