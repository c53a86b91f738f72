"""Private copies of a net, and silence while pandapower works on them."""

import copy
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

_LEFT_BEHIND = ("profiles", "loadcases", "output_writer")
_EMPTIED = ("res_", "controller", "protection")
_PLAIN = (bool, int, float, str)
_CACHES = ("_ppc", "_is_elements", "_isolated", "_options", "_pd2ppc", "_gen_order")


def private_copy(net: Any) -> Any:
    """A deep copy without profiles, controllers, results and solver state."""
    result = pandapowerNet({})
    for key, value in net.items():
        if key in _LEFT_BEHIND:
            continue
        if str(key).startswith(_CACHES):
            result[key] = {} if key in ("_options", "_pd2ppc_lookups") else None
        elif isinstance(value, pd.DataFrame):
            result[key] = _table(value, emptied=str(key).startswith(_EMPTIED))
        else:
            result[key] = _value(value)
    return result


def _table(frame: pd.DataFrame, *, emptied: bool) -> pd.DataFrame:
    if not len(frame):
        return frame.copy(deep=False)  # most tables are empty, and this is much quicker
    result = (frame.iloc[:0] if emptied else frame).copy()
    if len(result) and "object" in result:
        result["object"] = [copy.deepcopy(item) for item in frame["object"]]
    return result


def _value(value: Any) -> Any:
    """`copy.deepcopy`, with a short cut for the thousands of plain entries in `std_types`."""
    if type(value) is dict:
        return {key: item if type(item) in _PLAIN else _value(item) for key, item in value.items()}
    return copy.deepcopy(value)


class _ThisThread:
    """A filter, for warnings and for loggers, that holds back only what its own thread says."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, _: object) -> bool:
        return self.thread == threading.get_ident()

    def filter(self, record: logging.LogRecord) -> bool:
        return not self.match(record)


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back pandapower's warnings and log lines: they speak of a copy that users never see.

    It adds filters and takes them out again. Saving and restoring the process's own settings
    would go wrong between threads.
    """
    mute = _ThisThread()
    entry = ("ignore", mute, Warning, None, 0)
    filters: Any = warnings.filters
    loggers = [
        logger
        for name, logger in logging.root.manager.loggerDict.copy().items()
        if name.startswith("pandapower") and isinstance(logger, logging.Logger)
    ]
    filters.insert(0, entry)
    for logger in loggers:
        logger.addFilter(mute)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        mute.thread = None  # another thread may have copied the list of filters
        for logger in loggers:
            logger.removeFilter(mute)
        with suppress(ValueError):
            filters.remove(entry)
