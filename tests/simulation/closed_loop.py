"""Real inverters around `runpp`, written from the grid codes' figures and with nothing of ours."""

import numpy as np
import pandapower as pp

CURVES = {"vde4105": [0.93, 0.97, 1.03, 1.07], "ieee1547b": [0.92, 0.98, 1.02, 1.08]}


def allowed_q(curve, p, rated, reserve):
    if curve == "vde4105":
        return np.minimum(reserve, np.where(rated <= 0.0046, 0.3287, 0.4843) * np.maximum(p, 0))
    return np.where(p < 0.05 * rated, 0, np.minimum(p / (0.2 * rated), 1)) * reserve


def settle(
    net, reserve, rated, curve="vde4105", *, code=False, volt_watt=None, cap=None, start=None
):
    """Leaves the net at rest. Its `sgen.p_mw` comes in as the available power.

    `volt_watt` is (voltages, shares), `cap` gives MW from the solved net, and `start` is (p, q).
    """
    sgen = net.sgen.loc[reserve.index]
    scaling, reserve, rated = (each.to_numpy() for each in (sgen.scaling, reserve, rated))
    available = sgen.p_mw.to_numpy() * scaling
    power = np.array([available, 0 * available] if start is None else start)
    history = []
    for done in range(200):
        net.sgen.loc[sgen.index, ["p_mw", "q_mvar"]] = (power / scaling).T
        pp.runpp(net, numba=False, tolerance_mva=1e-10, init="results" if done else "auto")
        vm = net.res_bus.vm_pu[sgen.bus].to_numpy()
        p = available if cap is None else np.minimum(available, cap(net))
        if volt_watt:
            p = np.minimum(p, rated * np.interp(vm, *volt_watt))
        q = reserve * np.interp(vm, CURVES[curve], [1, 0, 0, -1])
        if code:
            q = np.clip(q, -(most := allowed_q(curve, p, rated, reserve)), most)
        error = np.array([p, q]) - power
        if np.abs(error).max() < 1e-8 * rated.max():
            return power
        # Anderson's mixing of the last few rounds, since each costs a power flow.
        history = [
            *history[-3 if done % 20 else len(history) :],
            (error.ravel(), (power + error / 2).ravel()),
        ]
        errors, targets = (np.array(each).T for each in zip(*history, strict=True))
        weights = np.linalg.lstsq(np.diff(errors), errors[:, -1], rcond=1e-10)[0]
        power = (targets[:, -1] - np.diff(targets) @ weights).reshape(2, -1)
    raise AssertionError("The closed loop does not settle.")
