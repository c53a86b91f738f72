import copy
import functools

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def simbench_net():
    """A function from a SimBench code to a fresh copy of its net, loaded once per process."""
    import simbench

    load = functools.cache(simbench.get_simbench_net)
    return lambda code: copy.deepcopy(load(code))
