"""Write and read the file. docs/architecture.md describes its format."""

import functools
import json
import zipfile
from pathlib import Path
from typing import Any, TypeVar, overload

import numpy as np

from crossbal.errors import DataError, OptionError
from crossbal.storage.codec import Encoder, UnstorableError, decode
from crossbal.storage.files import PathLike, as_path, writing
from crossbal.storage.records import FORMAT_VERSION, Record, is_registered, restore, to_records
from crossbal.version import __version__

MANIFEST = "crossbal.json"
Kind = TypeVar("Kind", bound="Savable")


class _Refused(DataError):
    """A fault of the file that is already explained."""


class Savable:
    """A result that `crossbal.load` can read back."""

    def save(self, path: PathLike) -> Path:
        """Write one file that `crossbal.load` opens, replacing any file at `path`.

        A fit's file holds the dictionary and the outcomes, so treat it as you would the data.

        Examples
        --------
        >>> fit.save("fit.crossbal").name
        'fit.crossbal'
        """
        file, encoder = as_path(path), Encoder()
        try:
            result = encoder.encode(to_records(self))
        except UnstorableError as error:
            raise DataError(
                f"the result holds a value of type {error}, which cannot be saved; fit again with "
                "text, numbers or dates for the index and the labels of folds and subgroups"
            ) from None
        manifest = {"version": FORMAT_VERSION, "written_by": __version__, "result": result}
        manifest["records"] = encoder.records
        with writing(file, "the result") as stream, zipfile.ZipFile(stream, "w") as archive:
            archive.writestr(MANIFEST, json.dumps(manifest), zipfile.ZIP_DEFLATED)
            for position, array in enumerate(encoder.arrays):
                with archive.open(f"{position}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
        return file

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A pickle holds the same records as a file, and so names no working class."""
        if not is_registered(self):
            return super().__reduce_ex__(protocol)
        return restore, (FORMAT_VERSION, to_records(self))


def _of_kind(result: Savable, kind: type, name: str) -> Savable:
    if not isinstance(result, kind):
        raise _Refused(f"{name} holds a {type(result).__name__}; leave kind= out to open it")
    return result


def _contents(archive: zipfile.ZipFile, name: str) -> Any:
    @functools.cache
    def array(position: int) -> np.ndarray:
        with archive.open(f"{position}.npy") as member:
            values = np.lib.format.read_array(member, allow_pickle=False)
            if member.read(1):  # the checksum is tested only at the end
                raise ValueError("an array is longer than its header says")
        return values

    manifest = json.loads(archive.read(MANIFEST))
    if manifest["version"] > FORMAT_VERSION:
        raise _Refused(
            f"{name} was saved by crossbal {manifest.get('written_by')}, in a newer format "
            f"({manifest['version']}) than crossbal {__version__} reads ({FORMAT_VERSION}); "
            "upgrade crossbal"
        )
    records: list[Record] = []
    for form in manifest.get("records", ()):
        records.append(decode(form, records, array))
    result = restore(manifest["version"], decode(manifest["result"], records, array))
    if not isinstance(result, Savable):
        raise ValueError("it holds no result")
    return result


@overload
def load(path: PathLike) -> Any: ...
@overload
def load(path: PathLike, kind: type[Kind]) -> Kind: ...
def load(path: PathLike, kind: type = Savable) -> Savable:
    """Open a file that a result's `save` wrote. No code in it is run.

    Parameters
    ----------
    path : str or Path
        The file.
    kind : class, optional
        Such as `Fit`. Another kind of result is then refused, and a type checker knows this one.

    Returns
    -------
    object
        The result that was saved, of whatever kind.

    Examples
    --------
    >>> cb.load(fit.save("fit.crossbal"), cb.Fit).estimate == fit.estimate
    True
    """
    if not isinstance(kind, type):
        raise OptionError(f"kind= takes a class of result, such as Fit, not {kind!r:.60}")
    file = as_path(path)
    name = repr(str(file))
    try:
        with file.open("rb") as stream:
            start = stream.read(64)
    except OSError as error:
        raise DataError(f"{name} cannot be read ({error.strerror}); check the path") from error
    if start[:1] == b"\x80":
        raise DataError(
            f"{name} is a pickle, not a file from save(); if you trust it, open it with "
            "pickle.load, and save the result"
        )
    try:
        with zipfile.ZipFile(file) as archive:
            if MANIFEST in archive.namelist():
                return _of_kind(_contents(archive, name), kind, name)
    except _Refused as error:
        raise DataError(str(error)) from None
    except Exception as error:  # a damaged archive can fail in any of the readers
        if MANIFEST.encode() in start or zipfile.is_zipfile(file):
            raise DataError(
                f"{name} is cut short or damaged ({type(error).__name__}: {error}); copy it anew, "
                "or save the result again"
            ) from error
    raise DataError(
        f"{name} is not a crossbal result, or is only the first bytes of one; load opens the files "
        "that a result's save() writes"
    )
