"""How long a user waits for `droopcert --help`, and for the main job's four files."""

import subprocess
import sys
import tempfile
import warnings

from common import at_most, runpp_seconds, seconds

import pp_droopcert as dc


def python_seconds(code: str, repeats: int) -> float:
    command = [sys.executable, "-c", code]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), repeats)


def main() -> None:
    warnings.simplefilter("ignore")
    help_s = python_seconds("from pp_droopcert._cli import main; main(['--help'])", 5)
    at_most("droopcert --help, s", help_s, 0.5)
    print(f"      {help_s / python_seconds('import pandapower', 2):.3f} of importing pandapower")

    for code in ("1-LV-rural1--2-sw", "1-LV-rural3--2-sw"):
        net = dc.read_net(code)
        comparison = dc.compare(dc.Study.from_net(net, head_pu=(0.96, 1.04)))
        with tempfile.TemporaryDirectory() as folder:

            def write(comparison: dc.Comparison = comparison, folder: str = folder) -> None:
                dc.write_report(comparison, folder)

            first_s, later_s = seconds(write, 1), seconds(write)
        at_most(f"{code}: write_report, s", later_s, 1)
        calls = later_s / runpp_seconds(net)
        print(f"      {calls:.0f} runpp calls; the first time, with imports, {first_s:.2f} s")


if __name__ == "__main__":
    main()
