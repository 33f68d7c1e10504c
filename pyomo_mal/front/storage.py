"""Files that are replaced whole or not at all, and a versioned container for arrays.

A container is a zip archive of `header.json` and one `.npy` file for each array. Nothing in it is pickled, so
reading one runs no code, and the archive's checksums reveal damage.
"""

import errno
import io
import json
import os
import shutil
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

FilePath = str | os.PathLike[str]

FORMAT = "pyomo-mal"
HEADER = "header.json"
ZIP_SIGNATURE = b"PK\x03\x04"
# What zipfile, zlib, json and numpy raise on bytes that they cannot follow.
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError)


def check_writable(path: FilePath) -> None:
    """Raise the OSError that writing `path` would meet, without touching it."""
    target = Path(path).expanduser()
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "This names a folder; give the name of a file", os.fspath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only; choose another name", os.fspath(path))
    if _is_stream(target):
        return
    folder = target.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(errno.ENOENT, "The file's folder does not exist; create it first", os.fspath(path))
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = f"The file's folder cannot be written ({error.strerror}); choose another"
        raise OSError(error.errno, reason, os.fspath(path)) from None


@contextmanager
def atomic_write(path: FilePath) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` once the block has ended without an error."""
    check_writable(path)
    target = Path(path).expanduser()
    if _is_stream(target):
        with target.open("ab") as stream:
            yield stream
        return
    target = target.resolve()  # so that a link stays a link
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(target: Path) -> bool:
    """Whether it is a pipe or a device, which must be written into and not replaced."""
    return target.exists() and not target.is_file()


def write_container(
    path: FilePath, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write `header`, which JSON must be able to hold, and `arrays`. `kind` is a noun such as "front"."""
    envelope = {"format": FORMAT, "kind": kind, "version": version, "arrays": list(arrays), "header": dict(header)}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(HEADER, json.dumps(envelope))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_container(path: FilePath, kind: str, version: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. A damaged or foreign file, or one newer than `version`, raises ValueError."""
    content = Path(path).expanduser().read_bytes()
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
