"""Reading a year of quarter hours for 500 meters, as a long file, against `pandas.read_csv`.

python benchmarks/meter_data.py [METERS]
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from common import at_most, peak_gb

import pp_droopcert as dc

KEY = ("load", "p_mw")
YEAR = pd.date_range("2024-01-01", periods=35_136, freq="15min", tz="Europe/Berlin")
# How each file spells its times, and what `read_csv` has to be told of it.
FORMS = {
    "ISO times with offsets": ("%Y-%m-%dT%H:%M%z", {"sep": ",", "decimal": "."}),
    "German local times": ("%d.%m.%Y %H:%M", {"sep": ";", "decimal": ","}),
}


def cpu_seconds(call: Callable[[], object]) -> tuple[float, object]:
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def write(path: Path, watts: np.ndarray, spelling: str, sep: str, decimal: str) -> None:
    stamps = YEAR.strftime(spelling).tolist()
    kw = [f"{value / 1000:.3f}".replace(".", decimal) for value in range(watts.max() + 1)]
    with path.open("w") as file:
        file.write(sep.join(["time", "meter", "kW"]) + "\n")
        for meter, column in enumerate(watts.T.tolist()):
            name = f"{sep}M{meter:03}{sep}"
            file.writelines(f"{at}{name}{kw[w]}\n" for at, w in zip(stamps, column, strict=True))


def main(meters: int) -> None:
    net = pp.create_empty_network()
    pp.create_bus(net, 0.4)
    pp.create_loads(net, [0] * meters, 0.005, name=[f"M{meter:03}" for meter in range(meters)])
    watts = np.random.default_rng(0).gamma(2, 400, (len(YEAR), meters)).astype(int)
    read_profiles = dc.read_profiles
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "meters.csv")
        for name, (spelling, dialect) in FORMS.items():
            write(path, watts, spelling, **dialect)
            peer, _ = cpu_seconds(lambda dialect=dialect: len(pd.read_csv(path, **dialect)))
            ours, profiles = cpu_seconds(lambda: read_profiles(net, {KEY: path}))
            np.testing.assert_allclose(profiles[KEY], watts / 1e6, rtol=1e-12)
            size = path.stat().st_size / 1e6
            print(f"{name}: {size:.0f} MB in {ours:.1f} s of CPU; read_csv takes {peer:.1f} s")
            at_most("time over that of pandas.read_csv", ours / peer, 3)
    print(f"peak memory: {peak_gb():.1f} GB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
