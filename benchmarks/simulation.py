"""A year with Q(U) control, against power-grid-model's open loop and DERController.

DERController gets 15 s on each grid for its 200 steps, or as long as it needs with --full.
"""

import copy
import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import pandapower as pp
import power_grid_model as pgm
import simbench as sb
from common import at_least, at_most, seconds
from pandapower.control import DERController
from pandapower.control.controller.DERController import QModelQVCurve, QVCurve
from power_grid_model_io.converters import PandaPowerConverter

import pp_droopcert as dc

CODES = ["1-LV-rural1--2-sw", "1-LV-rural3--2-sw", "1-MV-rural--2-sw"]
HEAD_PU = 1.025
DER_STEPS = 200
DER_SECONDS = np.inf if "--full" in sys.argv else 15

FIRST_CALL = """
import time
import pandapower.networks
import pp_droopcert as dc

study = dc.Study.from_net(pandapower.networks.case33bw())
start = time.perf_counter()
dc.simulate(study)
print(time.perf_counter() - start)
"""


def peer_model(net, profiles):
    """The grid for the peer, and its year summed to one load per bus, outside the timing."""
    bare = copy.deepcopy(net)
    for table in ("load", "sgen", "storage"):
        bare[table] = bare[table].iloc[:0]
    # pandapower ignores SimBench's taps, but the converter would apply them.
    bare.trafo["tap_pos"] = bare.trafo["tap_neutral"]
    bare.trafo["vector_group"] = "Dyn5"
    converter = PandaPowerConverter(log_level=logging.CRITICAL)
    data, _ = converter.load_input_data(bare, make_extra_info=False)
    data["source"]["sk"] = 1e20

    steps = len(profiles["load", "p_mw"])
    power = {column: np.zeros((steps, len(net.bus))) for column in ("p_mw", "q_mvar")}
    for (table, column), frame in profiles.items():
        for index in frame:
            element = net[table].loc[index]
            watts = (-1e6 if table == "sgen" else 1e6) * element.scaling * frame[index].to_numpy()
            power[column][:, net.bus.index.get_loc(element.bus)] += watts
    used = power["p_mw"].any(axis=0) | power["q_mvar"].any(axis=0)
    loads = pgm.initialize_array("input", "sym_load", used.sum())
    loads["id"] = 1_000_000 + np.arange(used.sum())
    loads["node"], loads["status"] = data["node"]["id"][used], 1
    loads["type"], loads["p_specified"], loads["q_specified"] = pgm.LoadGenType.const_power, 0, 0
    data["sym_load"] = loads
    update = {
        "p_specified": np.ascontiguousarray(power["p_mw"][:, used]),
        "q_specified": np.ascontiguousarray(power["q_mvar"][:, used]),
    }
    return pgm.PowerGridModel(data), {"sym_load": update}


def peer_seconds(net, profiles, open_loop):
    """Its fastest exact method, in columns, with no output but the voltages."""
    model, update = peer_model(net, profiles)

    def year(method, threads):
        return model.calculate_power_flow(
            update_data=update,
            calculation_method=method,
            threading=threads,
            error_tolerance=1e-6,
            output_component_types={"node": ["u_pu"]},
        )["node"]["u_pu"]

    error = np.abs(year("iterative_current", 0) - open_loop[net.bus.index].to_numpy()).max()
    print(f"      the peer solves the same grid: {error:.1e} pu from our open loop")
    settings = [("iterative_current", 0), ("iterative_current", -1), ("newton_raphson", 0)]
    best = min(settings, key=lambda setting: seconds(lambda: year(*setting), repeats=1))
    return seconds(lambda: year(*best)), best


def der_seconds_per_step(net, profiles, study):
    """DERController with the same curve, on the year's first steps: in winter it iterates least."""
    net = copy.deepcopy(net)
    net.sgen["sn_mva"] = study.inverters["q_max_mvar"] / 0.4843
    curve = QVCurve((0, 0.93, 0.97, 1.03, 1.07), (0.4843, 0.4843, 0, 0, -0.4843))
    controller = DERController(net, net.sgen.index, q_model=QModelQVCurve(curve))
    pp.runpp(net)

    start, steps, taken = time.perf_counter(), 0, 0.0
    while steps < DER_STEPS and taken < DER_SECONDS:
        for (table, column), frame in profiles.items():
            net[table][column] = frame.iloc[steps]
        # Left alone, it would write the rated power back over the profile.
        controller.p_mw = net.sgen["p_mw"].copy()
        controller.time_step(net, steps)
        pp.runpp(net, run_control=True)
        steps, taken = steps + 1, time.perf_counter() - start
    error = (dc.simulate(study).vm_pu.iloc[steps - 1] - net.res_bus["vm_pu"]).abs().max()
    print(f"      DERController runs the same loop: {error:.1e} pu from ours at its last step")
    return taken / steps, steps


def first_call_seconds():
    """In new processes, with an empty cache and then with a filled one."""
    with tempfile.TemporaryDirectory() as cache:
        command, env = [sys.executable, "-c", FIRST_CALL], {**os.environ, "NUMBA_CACHE_DIR": cache}
        return [float(subprocess.check_output(command, env=env)) for _ in range(2)]


def compare(code):
    net = sb.get_simbench_net(code)
    absolute = sb.get_absolute_values(net, profiles_instead_of_study_cases=True)
    profiles = {key: frame for key, frame in absolute.items() if frame.size}
    study = dc.Study.from_net(net, head_pu=HEAD_PU)
    steps = len(study.time)
    print(f"{code}: {len(net.bus)} buses, {len(study.inverters)} inverters, {steps:,} steps")

    peer, (method, threads) = peer_seconds(net, profiles, dc.simulate(study, "none").vm_pu)
    ours = seconds(lambda: dc.simulate(study), repeats=5)
    print(f"      ours {ours:.3f} s; power-grid-model {peer:.3f} s ({method}, threading={threads})")
    at_most("our closed loop / its open loop", ours / peer, 1)
    at_most("the same, against the further goal", ours / peer, 0.25)

    per_step, timed = der_seconds_per_step(net, profiles, study)
    year = per_step * steps
    print(f"      DERController {year / 60:.0f} min, scaled from {timed} steps")
    at_least("times as fast as DERController", year / ours, 2000)

    peak = int(dc.simulate(study).vm_pu.max(axis=1).to_numpy().argmax())
    check = dc.validate(dc.certify(study), pandapower_steps=[0, steps // 2, peak]).pandapower
    at_most("pu from pandapower", check[["vm_error_pu", "law_error_pu"]].to_numpy().max(), 1e-6)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for code in CODES:
        compare(code)
    cold, cached = first_call_seconds()
    print(f"First call: {cold:.1f} s with compilation, {cached:.2f} s from the cache")
