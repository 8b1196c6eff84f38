"""Files that are fetched and checked, since their licences keep them out of the package."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from crossbal.errors import DataError
from crossbal.storage.files import PathLike, as_path


@dataclass(frozen=True)
class Download:
    loader: str  # the function that reads it
    url: str
    sha256: str
    other_way: str = ""

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    def _local(self, place: PathLike, named_by: str) -> Path:
        """In that folder, or in one within it that has the loader's name."""
        file = as_path(place, self.name)
        if file.is_dir():
            inner = file / self.loader / self.name
            file = inner if inner.exists() else file / self.name
        if not (file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == self.sha256):
            fault = "is another file (its SHA-256 differs)" if file.is_file() else "does not exist"
            raise DataError(
                f"{named_by} points to {str(file)!r}, which {fault}; put {self.url} there, or "
                f"leave {named_by} unset to have it downloaded"
            )
        return file

    def _cached(self) -> Path:
        import pooch

        try:
            fetch, folder = pooch.HTTPDownloader(timeout=30), pooch.os_cache("crossbal")
            return Path(
                pooch.retrieve(
                    self.url, f"sha256:{self.sha256}", self.name, folder, downloader=fetch
                )
            )
        except (OSError, ValueError) as error:
            fault = "its SHA-256 differs" if isinstance(error, ValueError) else type(error).__name__
            ways = [
                f"save {self.url} and call {self.loader}(path)",
                "put that file in a folder, and name the folder in the variable CROSSBAL_DATA",
                *filter(None, [self.other_way]),
            ]
            raise DataError(
                f"{self.name} could not be downloaded ({fault}). To get the data in another way:"
                + ";".join(f"\n  - {way}" for way in ways)
            ) from error

    def find(self, path: PathLike | None) -> Path:
        if path is not None:
            return self._local(path, "path")
        folder = os.environ.get("CROSSBAL_DATA")
        return self._local(folder, "CROSSBAL_DATA") if folder else self._cached()
