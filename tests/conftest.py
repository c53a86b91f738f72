import os
import tempfile

import matplotlib
import pytest

matplotlib.use("Agg")


def pytest_configure(config):
    """One SimBench cache for the run, which its workers and subprocesses inherit."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="droopcert-cache-")
        config.add_cleanup(folder.cleanup)
        os.environ["DROOPCERT_CACHE_DIR"] = folder.name


@pytest.fixture(scope="session")
def simbench_net():
    """A function from a SimBench code to a fresh copy of its net."""
    from pp_droopcert import read_net

    return read_net
