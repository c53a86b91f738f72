"""Designs at the size of real grids. `--full` adds the 5,479-bus grid, which takes minutes."""

import subprocess
import sys
import tempfile
import time
import warnings

import simbench
from common import at_most, peak_gb, runpp_seconds

import pp_droopcert as dc


def main_job(code: str) -> float:
    """The seconds of `droopcert run`, in a process of its own."""
    with tempfile.TemporaryDirectory() as out:
        program = "from pp_droopcert._cli import main; main()"
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", program, "run", code, "--out", out], check=True)
        return time.perf_counter() - start


def design(code: str) -> float:
    """The seconds from the net to the certified design."""
    net = simbench.get_simbench_net(code)
    start = time.perf_counter()
    made = dc.synthesize(dc.Study.from_net(net, head_pu=(0.96, 1.04)))
    taken = time.perf_counter() - start
    print(
        f"{code}: {taken:.1f} s, the time of {taken / runpp_seconds(net):.0f} runpp calls\n{made}"
    )
    return taken


def main() -> None:
    warnings.simplefilter("ignore", dc.DroopCertWarning)
    at_most("main job on 1-MV-rural--2-sw, s", main_job("1-MV-rural--2-sw"), 60)
    design("1-LV-rural3--2-sw")
    design("1-MV-rural--2-sw")
    if "--full" in sys.argv:
        at_most("design for 1-MVLV-rural-all-0-sw, s", design("1-MVLV-rural-all-0-sw"), 600)
        at_most("peak memory, GB", peak_gb(), 8)


if __name__ == "__main__":
    main()
