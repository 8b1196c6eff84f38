"""Keep the default's fold scores on disk, so that a change to the weights is quick to try."""

import contextlib
import pickle
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

from crossbal.inference import analysis as estimate


@contextlib.contextmanager
def remembered(file: Path) -> Iterator[None]:
    """A fit inside takes its features from `file`; if that is missing, it learns and saves them."""
    learn = estimate.with_features

    def with_features(plan: Any, workers: Any) -> Any:
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            (part := file.with_suffix(".part")).write_bytes(
                pickle.dumps(learn(plan, workers).features)
            )
            part.replace(file)
        return replace(plan, features=pickle.loads(file.read_bytes()))

    with mock.patch.object(estimate, "with_features", with_features):
        yield
