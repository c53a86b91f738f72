"""What runs in a Dask worker. As a program, it is one worker of the local cluster.

The scheduler imports this module too, so it imports nothing heavy until a case arrives.
"""

import asyncio
import functools
import os
import pickle
import sys
import threading
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pp_droopcert._sweep.job import Runner

LOOPBACK = "127.0.0.1"
NO_WEB_PAGES: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}

# Two sweeps may meet in one worker, and the warning filters belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


def run_case(payload: bytes, versions: dict[str, str], threads: int) -> tuple[dict[str, Any], bool]:
    """The fields of an `Outcome`. `payload` is a pickle of the parcel and the settings."""
    from pp_droopcert._sweep import store
    from pp_droopcert._sweep.thread_limits import at_most

    if store.versions() != versions:
        raise RuntimeError(f"the worker has {store.versions()}, but the client {versions}")
    with _ONE_AT_A_TIME:
        # First the imports, since only a library that is loaded can be limited.
        runner = _runner()
        with at_most(threads):
            outcome = runner.run(*pickle.loads(payload))
    return outcome.row, outcome.lasting


@functools.cache
def _runner() -> "Runner":
    from pp_droopcert._sweep.job import Runner

    return Runner()


async def _serve(scheduler: str, name: str) -> None:
    import dask
    from distributed import Worker

    dask.config.set(NO_WEB_PAGES | {"distributed.worker.profile.enabled": False})
    async with Worker(
        scheduler,
        name=name,
        host=LOOPBACK,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        nthreads=1,
        # Nothing could be spilled, and a worker that pauses for memory would never go on.
        memory_limit=0,
    ) as worker:
        await worker.finished()
        # Python would wait for a case that is still running.
        os._exit(0)


def _end_with_parent() -> None:
    """The pipe closes however the parent ends, so no worker is left behind."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    asyncio.run(_serve(*sys.argv[1:]))
