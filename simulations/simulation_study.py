"""The simulation study of Jin and Zubizarreta, with the plain lasso beside its methods.

Each finished replication is saved, so the same command carries on after an interruption.
"""

import contextlib
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any

import joblib

import crossbal as cb
from simulations.resumable import run
from simulations.simulation_methods import replicate
from simulations.simulation_report import write_report
from vignettes.reporting import Output, command_line

Task = tuple[str, str, int, int]  # the part of the study, the setting, n, and the seed
LEARNED = [name for name in cb.datasets.SETTINGS if name.startswith(("lowdim", "highdim"))]


def tasks(quick: bool) -> list[Task]:
    """Seeds count from 0. crossbal's defaults were chosen on seeds from 100,000."""
    plan = [  # part, settings, n, replications
        ("main", cb.datasets.SETTINGS, 1000, 500),
        ("sizes", LEARNED, 500, 30),
        ("sizes", LEARNED, 2000, 30),
        ("weights bootstrap", LEARNED, 1000, 30),
        ("whole bootstrap", ["highdim-1"], 1000, 20),
        ("large", ["highdim-1"], 50_000, 500),
    ]
    if quick:
        plan = [
            ("main", ["lowdim-2", "highdim-1", "raw-1", "basis-1"], 1000, 2),
            ("large", ["highdim-1"], 2000, 2),
            ("sizes", ["lowdim-2", "highdim-1"], 500, 2),
            ("weights bootstrap", ["highdim-1"], 1000, 2),
        ]
    return [
        (part, setting, n, seed)
        for part, settings, n, replications in plan
        for seed in range(replications)
        for setting in settings
    ]


def _upload(client: Any) -> None:
    """Give a Dask cluster's workers this package and the helpers that it imports."""
    root = Path(__file__).parent.parent
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(Path(folder, "study.zip"), "w") as archive:
            for file in (*root.glob("simulations/*.py"), *root.glob("vignettes/*.py")):
                archive.write(file, file.relative_to(root))
        client.upload_file(archive.filename)


def main() -> None:
    parser = command_line(__doc__, "simulations")
    parser.add_argument("--dask", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)  # the tables count relaxed fits instead
    output = Output(arguments.out)
    backend: contextlib.AbstractContextManager = contextlib.nullcontext()
    if arguments.dask:
        from distributed import Client

        _upload(Client(arguments.dask))
        backend = joblib.parallel_config(backend="dask")
    keys, log = ("part", "setting", "n", "seed"), output.folder / "replications.jsonl"
    with backend:
        results = run(replicate, tasks(arguments.quick), keys, log, arguments.jobs)
    write_report(results, output)


if __name__ == "__main__":
    main()
