"""Hands cases to Dask workers, one at a time and each to a named worker.

Left to itself, the scheduler would blame a dead worker on every case that it had queued there, and
would scatter one grid's cases over workers that each load it.
"""

import pickle
import threading
import time
import warnings
from typing import Any

from distributed import KilledWorker

from pp_droopcert._sweep.clusters import Cluster
from pp_droopcert._sweep.job import Outcome
from pp_droopcert._sweep.ledger import Job, Ledger
from pp_droopcert._sweep.store import versions
from pp_droopcert._sweep.worker import run_case

_PATIENCE_S = 120.0
_POLL_S = 0.25
_FETCH_S = 10


def dispatch(ledger: Ledger, cluster: Cluster) -> None:
    """Return when every case has its row."""
    running: dict[str, tuple[Job, Any]] = {}
    wake = threading.Event()
    deserted_since = None
    try:
        while ledger.unfinished:
            wake.clear()
            workers = cluster.workers()
            for address, (job, future) in list(running.items()):
                if _settle(ledger, job, future, address, alive=address in workers):
                    running.pop(address)[1].cancel()
            for address, threads in workers.items():
                if address not in running and (new := ledger.take(address)):
                    running[address] = new, _submit(cluster.client, new, address, threads)
                    running[address][1].add_done_callback(lambda _: wake.set())
            if workers:
                deserted_since = None
            elif deserted_since is None:
                deserted_since = time.monotonic()
                ledger.tell("Waiting for a worker")
            elif time.monotonic() - deserted_since > _PATIENCE_S:
                ledger.give_up(f"Not run: the cluster had no worker for {_PATIENCE_S:g} s.")
            if ledger.unfinished:
                wake.wait(_POLL_S)
    except Exception as error:
        if cluster.client.status == "running" and not isinstance(error, OSError):
            raise
        ledger.give_up(f"Not run: the cluster was lost ({error}).")
    finally:
        for _, future in running.values():
            future.release()


def _submit(client: Any, job: Job, address: str, threads: int) -> Any:
    payload = pickle.dumps((job.parcel, job.case.settings))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(run_case, payload, versions(), threads, workers=[address], pure=False)


def _settle(ledger: Ledger, job: Job, future: Any, address: str, alive: bool) -> bool:
    """Enter the job in the ledger, and return true, unless it is still under way."""
    if not alive or future.cancelled():
        ledger.lose(job)
        return True
    if not future.done():
        return False
    try:
        row, lasting = future.result(timeout=_FETCH_S)
    except TimeoutError:
        # The worker has just died with its answer, which the next round will show.
        return False
    except KilledWorker:
        ledger.lose(job)
    except Exception as error:
        ledger.fail(job, f"Not run on {address}: {type(error).__name__}: {error!s:.500}")
    else:
        ledger.finish(job, Outcome(row | {"worker": address}, lasting))
    return True
