"""The main job for many cases."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from pp_droopcert import _progress
from pp_droopcert._files.output import csv_text, write_all
from pp_droopcert._model.checks import as_path, count, is_whole
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.text import printable
from pp_droopcert._reports.pages.overview import overview_html
from pp_droopcert._simulation.threads import thread_count
from pp_droopcert._sweep import rows
from pp_droopcert._sweep.cases import list_cases
from pp_droopcert._sweep.job import Runner
from pp_droopcert._sweep.ledger import Ledger
from pp_droopcert._sweep.settings import read_options
from pp_droopcert._sweep.store import Store
from pp_droopcert.errors import InputError

_MAX_WORKERS = 1024
_EXTRA = "pip install 'pp_droopcert[sweep]'"


def sweep(
    sources: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    curves: Iterable[str | Curve] | None = None,
    heads_pu: Iterable[float | tuple[float, float]] | None = None,
    pv_factors: Iterable[float] | None = None,
    masks: Iterable[Any] | None = None,
    objectives: Iterable[str] | None = None,
    study: Mapping[str, Any] | None = None,
    synthesis: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    job: str | None = None,
) -> pd.DataFrame:
    """Run `compare` or `recommend` on every source, crossed with every list.

    A case that fails gives the cause in `status`, where the others say `"ok"`, and costs no other.

    Args:
        sources: SimBench codes, pandapower files, scenarios, sweep files, and patterns of them
            such as `"1-LV-*"` or `"nets/*.json"`.
        curves: grid codes' names, or `Curve` objects. A list that is left out leaves the source's
            own setting, or the default.
        heads_pu: ranges (low, high) of the head voltage, in pu.
        pv_factors: each multiplies the inverters' active power and reserves.
        masks: as for `synthesize`.
        objectives: as for `synthesize`.
        study: arguments of `Study.from_net` for all cases.
        synthesis: arguments of `synthesize` for all cases.
        out: a directory for `sweep.csv`, `sweep.html` and each finished case. A later sweep into
            it does only the cases that are missing or whose input has changed.
        workers: processes of the local Dask cluster, by default one per core. With 0, or without
            the `sweep` extra, the cases run in this process.
        scheduler: the address of an existing Dask scheduler, or a `Client`, to use instead.
        progress: print a line to standard error for each finished case.
        job: "run" for `compare`, or "recommend" for a plan and its check in AC. By default a sweep
            file's own, or "run".

    Returns:
        One row for each case: its settings, verdicts, bands in pu, and costs.

    Raises:
        InputError: a setting or a sweep file is wrong, or `out` cannot be written to.
    """
    lists = locals().copy()
    _check_cluster(workers, scheduler)
    cases = list_cases(sources, read_options(lists, study, synthesis))
    directory = None if out is None else _prepared(out)
    store = Store(directory and directory / "cases")
    ledger = Ledger(cases, store, _teller(progress))
    if ledger.unfinished:
        _work(ledger, workers, scheduler)
    table = rows.table(ledger.rows(), cases[0].settings.get("job", "run"))
    if directory:
        files = {"sweep.csv": csv_text(table, index=False), "sweep.html": overview_html(table)}
        write_all(directory, files)
    return table


def _work(ledger: Ledger, workers: int | None, scheduler: Any) -> None:
    if workers == 0 or not _has_dask():
        if workers != 0:
            ledger.tell(f"Running in one process. For more: {_EXTRA}")
        runner = Runner()
        while job := ledger.take("here"):
            ledger.finish(job, runner.run(job.parcel, job.case.settings))
        return

    from pp_droopcert._sweep.clusters import existing_cluster, local_cluster
    from pp_droopcert._sweep.dispatch import dispatch

    if scheduler is None:
        size = min(workers or thread_count(), ledger.unfinished)
        ledger.tell(f"Starting {count(size, 'worker')}")
        opened = local_cluster(size, threads=max(1, thread_count() // size))
    else:
        opened = existing_cluster(scheduler)
    with opened as cluster:
        dispatch(ledger, cluster)


def _has_dask() -> bool:
    return all(find_spec(name) for name in ("dask", "distributed", "threadpoolctl"))


def _check_cluster(workers: Any, scheduler: Any) -> None:
    if workers is not None:
        if not is_whole(workers) or not 0 <= workers <= _MAX_WORKERS:
            raise InputError(
                f"workers must be a whole number from 0 to {_MAX_WORKERS}, not {workers!r:.60}."
            )
        if scheduler is not None:
            raise InputError("Give workers or scheduler, not both: a scheduler has its own.")
    if scheduler is not None and not _has_dask():
        raise InputError(f"A scheduler needs Dask: {_EXTRA}")


def _prepared(out: Any) -> Path:
    """Refuse a place that cannot be written to before the work, and not after it."""
    cases = as_path("out", out) / "cases"
    try:
        cases.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {cases}: {error.strerror}.") from error
    if not os.access(out, os.W_OK) or not os.access(cases, os.W_OK):
        raise InputError(f"Cannot write into {out}: no permission.")
    return Path(out)


def _teller(progress: bool) -> Callable[[str], None]:
    def tell(text: str) -> None:
        _progress.report(text)
        if progress:
            print(printable(text), file=sys.stderr, flush=True)

    return tell
