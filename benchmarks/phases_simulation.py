"""A three-phase year under Q(U) control, against power-grid-model's asymmetric open loop.

SimBench's customers are put on random phases. Both run on one thread, and are timed in CPU time.
--full adds a third grid.
"""

import logging
import sys
import warnings

import numpy as np
import power_grid_model as pgm
import simbench
from common import at_most
from meshed import cpu_seconds
from power_grid_model_io.converters import PandaPowerConverter

import pp_droopcert as dc
from pp_droopcert._simulation.threads import MOST_THREADS
from pp_droopcert._verbs.study import case_of, snapshot_of

CODES = ["1-LV-semiurb4--2-sw", "1-LV-rural2--2-sw", "1-LV-rural3--2-sw"]
ELEMENTS = ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen")


def unlike_models(net):
    """Take out what the two model differently: the transformer's magnetising branch, and taps."""
    net.trafo["pfe_kw"] = net.trafo["i0_percent"] = 0.0
    net.trafo["tap_pos"] = net.trafo["tap_neutral"]
    net.trafo["mag0_percent"] = net.ext_grid["s_sc_max_mva"] = 1e9
    return net


def peer_model(study):
    """The grid for the peer, and its year summed to one load per bus, outside the timing."""
    case, bare = case_of(study), snapshot_of(study).copy()
    for table in ELEMENTS:
        bare[table] = bare[table].iloc[:0]
    bare.trafo["vector_group"] = "Dyn5"
    converter = PandaPowerConverter(log_level=logging.CRITICAL)
    data, _ = converter.load_input_data(bare, make_extra_info=False)
    data["source"]["sk"] = 1e20

    grid, inputs, profiles = case.phases, case.inputs, case.profiles
    by_shape = np.zeros((2, grid.size, profiles.shapes.shape[1]))
    for power, direction in zip(by_shape, (inputs.dp, inputs.dq), strict=True):
        np.add.at(power, (inputs.node, profiles.shape_of), direction * profiles.scale)
    shares = np.stack([grid.p_share, 1j * grid.q_share])[..., :3]
    watts = -1e6 * np.add.reduceat(np.einsum("knt,kns->nts", shares, by_shape), grid.base)
    used = np.flatnonzero(watts.any(axis=(1, 2)))
    bus = [grid.bus[grid.balanced.bus_node == node][0] for node in used]
    year = np.einsum("ts,nps->tnp", profiles.shapes, watts[used], optimize=True)

    loads = pgm.initialize_array("input", "asym_load", len(used))
    loads["id"] = 1_000_000 + np.arange(len(used))
    loads["node"], loads["status"] = data["node"]["id"][bare.bus.index.get_indexer(bus)], 1
    loads["type"], loads["p_specified"], loads["q_specified"] = pgm.LoadGenType.const_power, 0, 0
    data["asym_load"] = loads
    update = {"p_specified": year.real.copy(), "q_specified": year.imag.copy()}
    return pgm.PowerGridModel(data), {"asym_load": update}


def compare(code):
    net = unlike_models(simbench.get_simbench_net(code))
    study = dc.Study.from_net(net, spread_phases=0)
    model, update = peer_model(study)
    print(f"{code}: {len(net.bus)} buses, {len(study.inverters)} inverters")

    def peer(method, tolerance=1e-6):
        return model.calculate_power_flow(
            symmetric=False,
            update_data=update,
            calculation_method=method,
            error_tolerance=tolerance,
            output_component_types={"node": ["u_pu"]},
        )["node"]["u_pu"]

    open_loop = dc.simulate(study, "none").vm_pu[net.bus.index].to_numpy()
    error = np.abs(peer("iterative_current", 1e-9).reshape(open_loop.shape) - open_loop).max()
    at_most("pu between the two open loops", error, 1e-6)
    theirs = min(
        cpu_seconds(lambda m=m: peer(m), 1) for m in ("iterative_current", "newton_raphson")
    )
    ours = cpu_seconds(lambda: dc.simulate(study), repeats=2)
    print(f"      ours {ours:.2f} s, power-grid-model {theirs:.2f} s")
    at_most("our closed loop / its open loop", ours / theirs, 0.5)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    MOST_THREADS.set(1)
    for code in CODES if "--full" in sys.argv else CODES[:2]:
        compare(code)
