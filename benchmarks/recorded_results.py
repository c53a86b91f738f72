"""Whether a change leaves bands, designs and simulated years as they were.

    python benchmarks/recorded_results.py before.npz     # records, if the file is missing
    python benchmarks/recorded_results.py before.npz     # and otherwise compares

It uses only the public interface, so it runs on any release.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandapower.networks as pn
from common import at_most

import pp_droopcert as dc

SCENARIOS = Path(__file__).parents[1] / "scenarios"


def studies() -> Iterator[tuple[str, dc.Study]]:
    wide = {"head_pu": (0.96, 1.04)}
    for code, options in [
        ("1-LV-rural1--2-sw", wide),
        ("1-LV-rural2--1-sw", {"envelope": "box", "curve": "ieee1547b"}),
        ("1-LV-semiurb4--2-sw", {"margin": 0.05, "curve": "as4777a", **wide}),
        ("1-LV-urban6--0-sw", {"curve": dc.Curve.power_factor(0.95)}),
        ("1-MV-rural--0-sw", wide),
    ]:
        yield code, dc.Study.from_net(dc.read_net(code), **options)
    yield "five customers", dc.Study.from_scenario(SCENARIOS / "five_customers.toml")
    yield "extended", dc.Study.from_scenario(SCENARIOS / "rural1_extended.toml")
    yield "CIGRE MV", dc.Study.from_net(pn.create_cigre_network_mv("pv_wind"), **wide)
    yield "Oberrhein", dc.Study.from_net(pn.mv_oberrhein("generation"))
    yield "open ring", dc.Study.from_net(pn.simple_mv_open_ring_net())
    yield "four loads", dc.Study.from_net(pn.simple_four_bus_system(), **wide)
    net = pn.simple_four_bus_system()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0, 30.0
    yield "voltage-dependent", dc.Study.from_net(net, head_pu=(1.0, 1.05))


def results(study: dc.Study) -> Iterator[tuple[str, np.ndarray]]:
    def band(certificate: dc.Certificate) -> np.ndarray:
        return certificate.bus[["vm_min_pu", "vm_max_pu"]].to_numpy()

    def designed() -> np.ndarray:
        design = dc.synthesize(study)
        failing = dc.certify(study, design.controller, fallback=True)
        return band(design.certificate) + 1j * band(failing)

    jobs = {
        "none": lambda: band(dc.certify(study, "none")),
        "settled": lambda: band(dc.certify(study)),
        "all time": lambda: band(dc.certify(study, method="all_time")),
        "lossless": lambda: band(dc.certify(study, method="heterogeneous")),
        "witness": lambda: dc.certify(study, "none").witness().voltages.to_numpy(),
        "year": lambda: dc.simulate(study).vm_pu.to_numpy()[::7],
    }
    if 0 < len(study.inverters) < 60:
        jobs["design"] = designed
    for name, job in jobs.items():
        try:
            yield name, job()
        except dc.DroopCertError:
            yield name, np.zeros(0)


def main(path: Path) -> None:
    warnings.simplefilter("ignore")
    found = {f"{net}: {job}": values for net, study in studies() for job, values in results(study)}
    if not path.exists():
        np.savez_compressed(path, **found)
        return
    for name, before in np.load(path).items():
        same_shape = before.shape == found[name].shape
        at_most(name, np.abs(found[name] - before).max(initial=0) if same_shape else np.inf, 1e-9)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
