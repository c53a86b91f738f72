"""Keeps a case to its share of the cores. The worker may be someone else's, so all is undone."""

from collections.abc import Iterator
from contextlib import contextmanager

import highspy
from threadpoolctl import threadpool_limits

from pp_droopcert._simulation.threads import MOST_THREADS


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    token = MOST_THREADS.set(threads)
    try:
        with threadpool_limits(threads), _highs(threads):
            yield
    finally:
        MOST_THREADS.reset(token)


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
