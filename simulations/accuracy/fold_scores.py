"""Keep the default's fold scores on disk, so that a change to the weights is quick to try."""

import contextlib
import pickle
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

from crossbal.balancing import design


@contextlib.contextmanager
def remembered(file: Path) -> Iterator[None]:
    """A fit inside takes its features from `file`; if that is missing, it learns and saves them."""
    learn = design.with_features

    def with_features(plan: Any, workers: Any) -> Any:
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            found, part = learn(plan, workers), file.with_suffix(".part")
            part.write_bytes(pickle.dumps({"features": found.features, "weighers": found.weighers}))
            part.replace(file)
        return replace(plan, **pickle.loads(file.read_bytes()))

    with mock.patch.object(design, "with_features", with_features):
        yield
