"""Write a file whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from crossbal.errors import OptionError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike, example: str = "fit.crossbal") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path must be a file name, such as {example!r}, not {path!r:.60}")
    if "\0" in (text := os.fspath(path)):
        raise OptionError(f"the path {text!r} has a null character; take it out")
    return Path(os.path.expanduser(text))  # which leaves a name such as ~$table.docx as it is


@contextlib.contextmanager
def _replacing(file: Path) -> Iterator[IO[bytes]]:
    """Write beside the file and then take its place, so that it is never left half written."""
    file = file.resolve()
    if file.exists() and not (file.is_file() and os.access(file, os.W_OK)):
        raise PermissionError(0, "it is read-only, or not an ordinary file")
    draft = file.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            if file.exists():
                shutil.copymode(file, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def writing(file: Path, what: str) -> Iterator[IO[bytes]]:
    try:
        with _replacing(file) as stream:
            yield stream
    except OSError as error:
        raise OptionError(
            f"{what} cannot be written to {str(file)!r} ({error.strerror}); give a file in a "
            "folder that exists and is writable"
        ) from error


def write_file(file: Path, content: bytes, what: str) -> Path:
    with writing(file, what) as stream:
        stream.write(content)
    return file
