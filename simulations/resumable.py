"""Run replications and save each one, so that the same command carries on after an interruption."""

import contextlib
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import crossbal as cb
from crossbal.numerics.parallel import Workers

Record = dict[str, Any]
Task = tuple[Any, ...]


def _saved(file: Path) -> dict[Task, list[Record]]:
    """The finished replications. A line cut short by an interruption is simply run again."""
    done = {}
    for line in file.read_text().splitlines() if file.exists() else ():
        with contextlib.suppress(json.JSONDecodeError):
            entry = json.loads(line)
            if entry["version"] != cb.__version__:
                sys.exit(f"{file} is from crossbal {entry['version']}; choose another --out")
            done[tuple(entry["task"])] = entry["records"]
    return done


def run(
    replicate: Callable[[Any, Any], list[Record]],
    tasks: Sequence[Task],
    keys: Sequence[str],
    file: Path,
    jobs: int,
    shared: Any = None,
) -> pd.DataFrame:
    """One row for each record of `replicate(shared, task)`, with the task in the columns `keys`."""
    done = _saved(file)
    waiting = [task for task in tasks if task not in done]
    print(f"{len(tasks) - len(waiting)} of {len(tasks)} replications are already done")
    finished = Workers(jobs, None).as_completed(replicate, shared, waiting, file.stem)
    try:
        with file.open("a") as log, contextlib.closing(finished):
            for position, records in finished:
                done[waiting[position]] = records
                entry = {"version": cb.__version__, "task": waiting[position], "records": records}
                print(f"\n{json.dumps(entry)}", end="", file=log, flush=True)
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to carry on.")
    return pd.DataFrame(
        [dict(zip(keys, task, strict=True)) | record for task in tasks for record in done[task]]
    )
