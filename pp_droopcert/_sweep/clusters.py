"""Where the workers come from: a cluster of our own on this machine, or an existing one."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import dask
from distributed import Client, LocalCluster

from pp_droopcert._sweep import worker
from pp_droopcert.errors import DroopCertError, InputError

_CONNECT_S = 15
_FALSE_STARTS = 3
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client = client

    def workers(self) -> dict[str, int]:
        """By address of each live worker: the threads that one case may use there."""
        return dict(self.client.nthreads())


class _Local(Cluster):
    """Its workers are programs of their own.

    Dask's would start through `multiprocessing`, which runs the caller's script again unless that
    has a `__main__` guard.
    """

    def __init__(
        self, client: Any, scheduler: Any, count: int, threads: int, log: IO[bytes]
    ) -> None:
        super().__init__(client)
        self._scheduler, self._count, self._threads, self._log = scheduler, count, threads, log
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._joined: set[str] = set()
        self._started = self._false_starts = 0

    def workers(self) -> dict[str, int]:
        """Also replaces the dead."""
        known = list(self._scheduler.workers.values())
        live = {state.address: state.name for state in known}
        self._joined.update(live.values())
        for name, process in list(self._processes.items()):
            if process.poll() is not None:
                self._false_starts += name not in self._joined
                self._end(name)
        if self._false_starts < _FALSE_STARTS * self._count:
            while len(self._processes) < self._count:
                self._start()
        elif not self._processes:
            self._log.seek(0)
            said = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
            raise DroopCertError(
                f"No worker process could be started. {' '.join(said)} With workers=0, the sweep "
                "runs in this process."
            )
        return {address: self._threads for address in live if live[address] in self._processes}

    def close(self) -> None:
        for name in list(self._processes):
            self._end(name)

    def _start(self) -> None:
        self._started += 1
        name = f"local-{self._started}"
        limits = {f"{library}_NUM_THREADS": str(self._threads) for library in _THREAD_VARIABLES}
        self._processes[name] = subprocess.Popen(
            [sys.executable, "-P", "-m", worker.__name__, self.client.scheduler.address, name],
            env={**os.environ, **limits, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            # Ctrl-C is for the parent, which would otherwise see its workers die first.
            start_new_session=True,
        )

    def _end(self, name: str) -> None:
        with self._processes.pop(name) as process:
            process.kill()


@contextmanager
def local_cluster(count: int, threads: int) -> Iterator[Cluster]:
    # A busy worker may be silent for long. A dead one shows by its closed connection.
    settings = worker.NO_WEB_PAGES | {"distributed.scheduler.worker-ttl": None}
    with _hushed(), ExitStack() as stack:
        with dask.config.set(settings):
            scheduler = LocalCluster(
                n_workers=0,
                host=worker.LOOPBACK,
                protocol="tcp://",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{worker.LOOPBACK}:0"},
                silence_logs=False,
            )
        stack.enter_context(scheduler)
        client = stack.enter_context(_connected(scheduler.scheduler_address))
        log = stack.enter_context(tempfile.TemporaryFile())
        cluster = _Local(client, scheduler.scheduler, count, threads, log)
        stack.callback(cluster.close)
        yield cluster


@contextmanager
def existing_cluster(scheduler: Any) -> Iterator[Cluster]:
    """From an address, or from a `Client`, which stays open."""
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError(f"scheduler is a Client that is {scheduler.status}.")
        yield Cluster(scheduler)
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(
            f"scheduler must be an address such as 'tcp://host:8786', or a Dask Client, not "
            f"{scheduler!r:.60}."
        )
    with _hushed(), ExitStack() as stack:
        try:
            client = stack.enter_context(_connected(scheduler))
        except (OSError, ValueError, TypeError, OverflowError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler!r}: {error}") from error
        yield Cluster(client)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    # Entering a client would make it the default one for the caller's own Dask work.
    client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    try:
        yield client
    finally:
        client.close()


@contextmanager
def _hushed() -> Iterator[None]:
    """Dask logs a lost worker with tracebacks. The sweep reports it in one line."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
