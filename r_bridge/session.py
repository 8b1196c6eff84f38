"""Call R functions in this process. Only values cross over: no user text ever becomes R code."""

import functools
import os
import threading
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossbal.extend import warn
from r_bridge.errors import RError, RUnavailableError
from r_bridge.installation import first_missing

_GUARD = """function(f, arguments) {
  warnings <- character()
  error <- character()
  value <- NULL
  utils::capture.output(value <- tryCatch(
    withCallingHandlers(
      do.call(f, arguments),
      warning = function(w) {
        warnings <<- c(warnings, conditionMessage(w))
        invokeRestart("muffleWarning")
      },
      message = function(m) invokeRestart("muffleMessage")
    ),
    error = function(e) {
      error <<- conditionMessage(e)
      NULL
    }
  ))
  list(value = value, warnings = unique(warnings), error = error)
}"""


@functools.cache
def _start() -> tuple[Any, int]:
    """rpy2's low-level interface, which has no global converters, and the process that owns R."""
    library_path = os.environ.get("LD_LIBRARY_PATH")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about environment variables that R sets anew
        from rpy2 import rinterface

        rinterface.initr()
    # rpy2 exports R's library path, with which a worker process may load another Python's library.
    os.environ.pop("LD_LIBRARY_PATH", None)
    if library_path is not None:
        os.environ["LD_LIBRARY_PATH"] = library_path
    return rinterface, os.getpid()


def _interface(packages: tuple[str, ...]) -> Any:
    if missing := first_missing(*packages):
        raise RUnavailableError(
            f"{missing.name} is missing or does not work: {missing.remedy}. "
            "`python -m r_bridge` lists all that is needed"
        )
    if threading.current_thread() is not threading.main_thread() or _start()[1] != os.getpid():
        raise RUnavailableError(
            "R cannot run in a thread or a forked process, as Dask and joblib's 'threading' and "
            "'multiprocessing' back ends would have it; use joblib's default back end, or n_jobs=1"
        )
    return _start()[0]


def _to_r(r: Any, value: Any) -> Any:
    if value is None:
        return r.NULL
    if isinstance(value, r.Sexp):
        return value
    if isinstance(value, str):
        return r.StrSexpVector([value])
    if isinstance(value, bool):
        return r.BoolSexpVector([value])
    array = np.asarray(value, dtype=np.float64)
    flat = np.array(array.ravel(order="F"))
    vector = r.FloatSexpVector.from_memoryview(flat.data) if flat.size else r.FloatSexpVector([])
    if array.ndim > 1:
        vector.do_slot_assign("dim", r.IntSexpVector(array.shape))
    return vector


def _from_r(r: Any, value: Any) -> Any:
    """Plain vectors and lists become arrays, lists and dicts; fitted models stay R's."""
    if value is r.NULL or value.typeof == r.RTYPES.NILSXP:
        return None
    attributes = list(value.list_attrs())
    if "class" in attributes:
        return value
    if value.typeof == r.RTYPES.STRSXP:
        return [None if item is r.NA_Character else item for item in value]
    if value.typeof == r.RTYPES.VECSXP:
        items = [_from_r(r, item) for item in value]
        return dict(zip(value.names, items, strict=True)) if "names" in attributes else items
    array = np.array(r.baseenv["as.double"](value).memoryview() if len(value) else [])
    return array.reshape(tuple(value.do_slot("dim")), order="F") if "dim" in attributes else array


@functools.cache
def _compiled(source: str) -> Any:
    return _start()[0].evalr(source)


@dataclass(frozen=True)
class RFunction:
    """An R function. Its errors and warnings arrive as crossbal's, and its printing is dropped."""

    label: str
    source: str
    packages: tuple[str, ...] = ()

    def __call__(self, **arguments: Any) -> Any:
        r = _interface(self.packages)
        listed = r.baseenv["list"](**{name: _to_r(r, value) for name, value in arguments.items()})
        result = _from_r(r, _compiled(_GUARD)(_compiled(self.source), listed))
        for message in result["warnings"]:
            warn(f"R's {self.label}: {message.strip()}")
        if result["error"]:
            raise RError(f"R's {self.label} failed: {result['error'][0].strip()}")
        return result["value"]
