"""Sweeps on real Dask processes, all of which the tests start themselves on 127.0.0.1."""

import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client

import pp_droopcert as dc
from pp_droopcert._sweep import dispatch, store

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# Loaded into each worker. It logs every load and every case's thread limits, and a net named
# "poison" kills the process.
SPY = """
import json, os, signal
from threadpoolctl import threadpool_info
from pp_droopcert._simulation.threads import thread_count
from pp_droopcert._sweep import job, parcel

def log(**entry):
    with open("log.jsonl", "a") as file:
        print(json.dumps({"pid": os.getpid(), **entry}), file=file)

def load(self, load=parcel.Parcel.open):
    log(loaded=self.source)
    return load(self)

def compare(study, compare=job.compare, **arguments):
    if study.name == "poison":
        os.kill(os.getpid(), signal.SIGKILL)
    log(threads=max(thread_count(), *(pool["num_threads"] for pool in threadpool_info())))
    return compare(study, **arguments)

def dask_setup(worker):
    parcel.Parcel.open, job.compare = load, compare
"""


def until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(0.05)
    return result


def start(stack, *words, **options):
    process = stack.enter_context(subprocess.Popen([sys.executable, *words], text=True, **options))
    stack.callback(process.kill)
    return process


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers, in a folder that has none of the client's files."""
    home = tmp_path_factory.mktemp("cluster")
    (home / "spy.py").write_text(SPY)
    shared = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    shared += ["--scheduler-file=scheduler.json"]
    unlimited = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    with ExitStack() as stack:
        options = {"cwd": home, "env": unlimited}
        start(stack, "-m", "dask", "scheduler", "--port=0", *shared, **options)
        for _ in range(2):
            own = ["--no-nanny", "--nthreads=1", "--preload=spy.py"]
            start(stack, "-m", "dask", "worker", *own, *shared, **options)
        until((home / "scheduler.json").exists)
        client = Client(scheduler_file=home / "scheduler.json", set_as_default=False)
        stack.callback(client.close)
        client.wait_for_workers(2, timeout=180)
        yield client, home / "log.jsonl"


def test_an_existing_scheduler(folder, cluster, monkeypatch):
    client, log = cluster
    sources = ["a.json", "b.json", "study/day.toml"]
    table = dc.sweep(sources, pv_factors=[1, 1.2], scheduler=client.scheduler.address)
    assert table["status"].tolist() == ["ok"] * 6
    assert set(table["worker"]) == set(client.nthreads())
    here = dc.sweep("study/day.toml", pv_factors=[1.2], workers=0)
    assert table.loc[5, "vm_max_pu"] == pytest.approx(here.loc[0, "vm_max_pu"], abs=1e-9)

    entries = [json.loads(line) for line in log.read_text().splitlines()]
    loads = Counter((entry["pid"], entry["loaded"]) for entry in entries if "loaded" in entry)
    assert set(loads.values()) == {1}
    assert [entry["threads"] for entry in entries if "threads" in entry] == [1] * 6

    with monkeypatch.context() as patch:
        patch.setattr(store, "__version__", "99")
        assert "but the client" in dc.sweep("a.json", scheduler=client).loc[0, "status"]

    # No nanny restarts these workers, and the poison kills both in the end.
    Path("poison.json").write_text(Path("a.json").read_text())
    sources = sources[:2]
    table = dc.sweep(["poison.json", *sources], scheduler=client, out="out")
    assert table.loc[0, "status"].startswith("Its worker died in each of 2 attempts")
    assert table["status"].tolist()[1:] == ["ok"] * 2
    assert client.nthreads() == {}

    monkeypatch.setattr(dispatch, "_PATIENCE_S", 0.3)
    table = dc.sweep(["poison.json", *sources], scheduler=client, out="out")
    assert table.loc[0, "status"].startswith("Not run: the cluster had no worker")
    assert table["status"].tolist()[1:] == ["ok"] * 2


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "pp_droopcert._sweep.worker" in child.cmdline()]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def read_until(stream, text):
    lines = []
    for line in stream:
        lines.append(line)
        if text in line:
            return lines
    pytest.fail(f"{text!r} is not in {lines}")


def test_a_plain_script_on_the_local_cluster_outlives_a_killed_worker(folder):
    Path("script.py").write_text(
        "import pp_droopcert as dc\n"
        "print('started', flush=True)\n"
        "dc.sweep('*.json', pv_factors=[0.9, 1], workers=2, out='out')\n"
    )
    with ExitStack() as stack:
        script = start(stack, "script.py", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        said = read_until(script.stderr, "1 of 4 done")
        workers = workers_of(script)
        assert len(workers) == 2
        sockets = [
            socket
            for process in (psutil.Process(script.pid), *workers)
            for socket in process.net_connections()
            if socket.status == psutil.CONN_LISTEN
        ]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        workers[0].kill()
        said += script.stderr.readlines()
        assert (script.wait(timeout=60), script.stdout.read()) == (0, "started\n")
    assert any("A worker died" in line for line in said)
    assert not any("distributed" in line or "Traceback" in line for line in said)
    assert pd.read_csv("out/sweep.csv")["status"].tolist() == ["ok"] * 4
    assert all(map(has_ended, workers))


def test_ctrl_c_leaves_no_worker_and_the_sweep_resumes(folder, computed):
    words = ["sweep", "a.json", "--workers", "1", "--out", "out"]
    words += [f"--pv-factor={factor}" for factor in (1, 0.9, 0.8, 0.7)]
    with ExitStack() as stack:
        command = start(
            stack,
            *("-c", "from pp_droopcert._cli import main; main()", *words),
            stderr=subprocess.PIPE,
            # A test runner in the background may ignore Ctrl-C, and its children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        read_until(command.stderr, "1 of 4 done")
        (worker,) = workers_of(command)
        command.send_signal(signal.SIGINT)
        assert command.wait(timeout=60) == 130
        assert "Run the same command to go on" in command.stderr.read()
    until(lambda: has_ended(worker))
    table = dc.sweep("a.json", pv_factors=[1, 0.9, 0.8, 0.7], workers=0, out="out")
    assert table["status"].tolist() == ["ok"] * 4
    assert table.loc[0, "worker"].startswith("tcp://127.0.0.1:")
    assert 1 <= len(computed) <= 3


def test_workers_that_cannot_start_are_reported(folder, monkeypatch):
    Path("python").write_text("#!/bin/sh\necho 'No module named distributed' >&2\nexit 1\n")
    Path("python").chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    with pytest.raises(dc.DroopCertError, match="could be started. No module named distributed"):
        dc.sweep("a.json")
