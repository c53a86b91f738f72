"""What a whole command costs, from the start of Python, beside importing pandapower alone."""

import resource
import subprocess
import sys
import tempfile

from common import at_most

_COMMAND = "from pp_droopcert._cli import main; main()"
_REPEATS = 2


def cpu_seconds(code: str, *words: str) -> float:
    """The least of a few runs, after one that fills the caches."""
    times = []
    for _ in range(1 + _REPEATS):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, "-c", code, *words], check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        times.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)
    return min(times[1:])


def main() -> None:
    peer = cpu_seconds("import pandapower")
    print(f"      import pandapower: {peer:.2f} s of CPU")
    with tempfile.TemporaryDirectory() as folder:
        for job, code in (("run", "1-LV-rural1--2-sw"), ("recommend", "1-LV-rural1--0-sw")):
            for out in ((), ("--out", folder)):
                taken = cpu_seconds(_COMMAND, job, code, *out)
                what = f"droopcert {job} {code}{' --out DIR' if out else ''}"
                at_most(f"{what}, in imports of pandapower", taken / peer, 2.2)


if __name__ == "__main__":
    main()
