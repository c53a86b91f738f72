"""Random trees of lines, with the paper's model written out densely and apart from the package."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

import pp_droopcert as dc
from tests.nets.random_nets import empty_net

KV = 0.4


def tree_net(parents, r_ohm, x_ohm):
    """Bus 0 is the slack, and bus i + 1 hangs off parents[i]."""
    net = empty_net()
    pp.create_buses(net, len(parents) + 1, KV)
    pp.create_ext_grid(net, 0)
    children = np.arange(1, len(parents) + 1)
    pp.create_lines_from_parameters(net, parents, children, 1.0, r_ohm, x_ohm, 0.0, 1.0)
    return net


def path_matrix(net, column):
    """R or X by bus, in pu² per MW."""
    on_path = np.zeros((len(net.bus), len(net.line)))
    for line in net.line.itertuples():
        on_path[line.to_bus] = on_path[line.from_bus]
        on_path[line.to_bus, line.Index] = 1
    return 2 * on_path * net.line[column].to_numpy() @ on_path.T / KV**2


@dataclass
class PaperTree:
    """Every inverter has a bus, curve, reserve, τ and initial state of its own."""

    net: pp.pandapowerNet
    study: dc.Study
    h: np.ndarray
    """Buses × inverters."""
    phi: np.ndarray
    """Steps × buses."""
    phi_bar: np.ndarray
    y0: np.ndarray
    knots: np.ndarray
    reserve: np.ndarray
    tau: np.ndarray
    initial: np.ndarray

    @property
    def at(self):
        return self.net.sgen.bus.to_numpy()

    @property
    def slope(self):
        widths = np.diff(self.knots, axis=1)[:, [0, 2]]
        return self.reserve / widths.min(axis=1)

    def curve(self, y):
        low, dead_low, dead_high, high = self.knots.T
        up, down = (y - dead_high) / (high - dead_high), (dead_low - y) / (dead_low - low)
        return self.reserve * (np.clip(up, 0, 1) - np.clip(down, 0, 1))

    def trajectory(self, rng, controller):
        """(y, z, q) over time, while loads and head jump between extremes."""
        gain = controller.gain.to_numpy()
        offset, head_gain = controller.feedforward[["offset_mvar", "head_gain_mvar"]].to_numpy().T
        share = 1 - np.exp(-0.05 / self.tau)
        z, rows = self.initial, []
        for hold in rng.choice([1, 10, 150], 24):
            phi, y0 = rng.choice(self.phi), rng.choice(self.y0)
            for _ in range(hold):
                q = gain @ z + offset + head_gain * y0
                y = self.h @ q + phi + y0
                rows.append((y, z, q))
                z = z + share * (self.curve(y[self.at]) - z)
        return [np.array(column) for column in zip(*rows, strict=True)]


def paper_tree(seed, *, buses=9, inverters=4, steps=5, reserve=0.01, start=0.3):
    rng = np.random.default_rng(seed)
    parents = [int(rng.integers(max(0, i - 2), i + 1)) for i in range(buses)]
    net = tree_net(parents, *rng.uniform(0.005, 0.04, (2, buses)))
    at = rng.choice(np.arange(1, buses + 1), inverters, replace=False)
    pp.create_loads(net, np.arange(1, buses + 1), 0.003)
    pp.create_sgens(net, at, 0.005)
    load_p, load_q = rng.uniform(0, 0.004, (steps, buses)), rng.normal(0, 1e-3, (steps, buses))
    sgen_p = rng.uniform(0, 0.008, (steps, inverters))
    p, q = np.zeros((2, steps, buses + 1))
    p[:, 1:], q[:, 1:] = -load_p, -load_q
    p[:, at] += sgen_p
    dead, ramp = rng.uniform(0, 0.02, (2, inverters)), rng.uniform(0.04, 0.15, (2, inverters))
    knots = np.stack([-dead[0] - ramp[0], -dead[0], dead[1], dead[1] + ramp[1]], axis=1)
    reserves = reserve * rng.uniform(0.5, 1.5, inverters)
    tau, initial = rng.uniform(0.5, 3, inverters), reserves * rng.uniform(-start, start, inverters)
    head = np.array([1 - rng.uniform(0, 0.02), 1 + rng.uniform(0, 0.02)])
    study = dc.Study.from_net(
        net,
        profiles={
            ("load", "p_mw"): pd.DataFrame(load_p),
            ("load", "q_mvar"): pd.DataFrame(load_q),
            ("sgen", "p_mw"): pd.DataFrame(sgen_p),
        },
        head_pu=tuple(head),
        curve=[dc.Curve.paper(*row) for row in knots],
        q_max_mvar=pd.Series(reserves),
        tau_s=pd.Series(tau),
        initial_q_mvar=pd.Series(initial),
    )
    r, x = path_matrix(net, "r_ohm_per_km"), path_matrix(net, "x_ohm_per_km")
    phi, phi_bar = -p @ r - q @ x, r @ abs(p).max(axis=0) + x @ abs(q).max(axis=0)
    return PaperTree(
        net, study, -x[:, at], phi, phi_bar, 1 - head**2, knots, reserves, tau, initial
    )
