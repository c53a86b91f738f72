"""Spreads compiled work over the cores. Unlike numba's own pool, it is safe under fork."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

import numba

Task = TypeVar("Task")
Done = TypeVar("Done")

MOST_THREADS: ContextVar[int] = ContextVar("most_threads")
"""A sweep's worker sets this for one case, since numba's own limit cannot change once in use."""


def thread_count() -> int:
    """The cores that this process may use, and no more than numba is allowed."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = numba.config.NUMBA_NUM_THREADS
    return max(1, min(cores or 1, allowed, MOST_THREADS.get(allowed)))


def in_order(work: Callable[[Task], Done], tasks: Sequence[Task]) -> Iterator[Done]:
    """Like `map`, but on threads that keep only a little ahead of the reader."""
    threads = min(len(tasks), thread_count())
    if threads <= 1:
        yield from map(work, tasks)
        return
    pending: deque[Future[Done]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
