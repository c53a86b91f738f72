"""Private copies of a net, and silence while pandapower works on them."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

_LEFT_BEHIND = ("profiles", "loadcases", "output_writer")
_EMPTIED = ("res_", "controller", "protection")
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
            emptied = len(value) and str(key).startswith(_EMPTIED)
            result[key] = (value.iloc[:0] if emptied else value).copy()
            if len(result[key]) and "object" in value:
                result[key]["object"] = [copy.deepcopy(item) for item in value["object"]]
        else:
            result[key] = copy.deepcopy(value)
    return result


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back pandapower's warnings and log lines: they speak of a copy that users never see."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
