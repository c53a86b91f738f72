"""Keeps a case to its share of the cores. The worker may be someone else's, so all is undone."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import highspy
import numba
from threadpoolctl import threadpool_limits

_NUMBA = "NUMBA_NUM_THREADS"


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    with threadpool_limits(threads), _highs(threads), _compiled(threads):
        yield


@contextmanager
def _highs(threads: int) -> Iterator[None]:
    """HiGHS sizes its pool at the first run, and later solvers share it."""
    highspy.Highs.resetGlobalScheduler(True)
    first = highspy.Highs()
    first.setOptionValue("output_flag", False)
    first.setOptionValue("threads", threads)
    first.run()
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@contextmanager
def _compiled(threads: int) -> Iterator[None]:
    """The simulation's own threads follow numba's variable."""
    before = os.environ.get(_NUMBA)
    try:
        # Once its own pool runs, which this shows, numba takes a change for an error.
        numba.threading_layer()
    except ValueError:
        os.environ[_NUMBA] = str(threads)
    try:
        yield
    finally:
        os.environ.pop(_NUMBA, None)
        os.environ.update({} if before is None else {_NUMBA: before})
