"""Random studies and laws, and AC points to hold their bands against."""

from dataclasses import replace

import numpy as np
import pandas as pd

import pp_droopcert as dc
from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._certificates.ac.loading import loading
from pp_droopcert._model.polyline import Polylines
from pp_droopcert._model.power_limits import NO_SIGNAL, Capability
from pp_droopcert._simulation.lags import Lags
from tests.nets.random_nets import random_net

TOLERANCE = 1e-7
CURVES = ["vde4105", "ieee1547a", "as4777c", dc.Curve.paper(-0.1, 0, 0, 0.1)]
LIMITS = ("capability", "fixed", "volt_watt", "following")


def random_study(seed, features=None):
    rng, net = np.random.default_rng(seed), random_net(seed, features=features)
    profiles = {
        (table, column): pd.DataFrame(rng.uniform(-0.2, 1.6, (12, len(values))), None, values.index)
        * values
        for table, column in [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")]
        for values in [net[table][column]]
    }
    count = dc.Study.from_net(net).inverters.shape[0]
    curves = [CURVES[at] for at in rng.integers(len(CURVES), size=count)]
    return dc.Study.from_net(
        net,
        profiles=profiles,
        envelope=["box", "profile"][seed % 2],
        margin=rng.choice([0, 0.1]),
        head_pu=(rng.uniform(0.95, 1), rng.uniform(1, 1.05)),
        curve=curves,
        q_max_mvar=rng.uniform(0.003, 0.015, count),
    )


def coordinated(study, seed):
    """A random controller that cannot pass its reserves."""
    rng, table = np.random.default_rng(seed), study.inverters
    reserve, count = table.q_max_mvar.to_numpy(), len(table)
    gain = rng.uniform(-0.3, 0.6, (count, count)) / count * reserve[:, None] / reserve
    return dc.Controller.from_matrix(
        study,
        gain,
        offset_mvar=rng.uniform(-0.1, 0.1, count) * reserve,
        head_gain_mvar=rng.uniform(-0.5, 1.3, count) * reserve,
        power_gain_mvar_per_mw=rng.uniform(-0.1, 0.05, count) * reserve / table.p_max_mw.to_numpy(),
    )


def random_capability(rng, peak, reserve):
    """In proportion to p, with a jump, one-sided without 0, narrowing with p, or none."""
    kinds = [
        ([0, 1], [0, -1], [0, 1]),
        ([0.2, 0.2, 0.6], [0, -0.4, -1], [0, 0.4, 1]),
        ([0, 1], None, [-0.1, -0.3]),
        ([0.3, 0.9], [-0.9, -0.1], [0.7, 0.2]),
        ([0], None, None),
    ]
    drawn = [kinds[at] for at in rng.integers(len(kinds), size=len(peak))]
    return Capability(
        *(
            Polylines.of([kind[side] and (kind[0], kind[side]) for kind in drawn]).scaled(
                peak, reserve
            )
            for side in (1, 2)
        )
    )


def limited(case, law, seed, kinds=LIMITS):
    """The law with these kinds of limit, each at most of the inverters, and so that they bind."""
    rng, peak, caps = np.random.default_rng(seed), case.inverter_power()[1], law.caps
    has = {kind: (rng.random(law.size) < 0.75) & (kind in kinds) for kind in LIMITS}
    knees = rng.uniform(0.97, 1.03, law.size)
    ramps = [([v, v + 0.05], [p, 0.2 * p]) for v, p in zip(knees, peak, strict=True)]
    # Each inverter follows the branch to its own bus, or one of the first two on the way there.
    grid, signal = case.grid, case.inverters.node.copy()
    for depth in rng.integers(1, 3, 1):
        while (deep := grid.path_sums(np.ones(grid.size))[signal] > depth + 1).any():
            signal[deep] = grid.parent[signal[deep]]
    follows = has["following"] & np.isin(signal, grid.bus_node) & ~grid.core[signal]
    caps = replace(
        caps,
        fixed=np.where(has["fixed"], rng.uniform(0.3, 0.9, law.size) * peak, np.inf),
        volt_watt=Polylines.of(
            [x if on else None for x, on in zip(ramps, has["volt_watt"], strict=True)]
        ),
        signal=np.where(follows, signal, NO_SIGNAL),
        offset=rng.uniform(-0.2, 0.4, law.size) * peak,
        gain=rng.uniform(0, 1.5, law.size) / law.size,
        fallback=rng.uniform(0.1, 0.6, law.size) * peak,
    )
    if "capability" in kinds:
        law = replace(law, capability=random_capability(rng, peak, law.reserve))
    return replace(law, caps=caps)


def jumping(case, law, rest, rng):
    """Side by side from rest or from the start: the instants after each of a few random jumps."""
    lags, count, found = Lags(case, law), len(rest.values), []
    states = np.vstack([np.tile(lags.initial, (40, 1)), rest.lagged[40:]])
    share = -np.expm1(-lags.tau.min(initial=1) / 4 / lags.tau)

    def aims(to, states):
        at = Points.solved(case, law, rest.values[to], rest.head_pu[to], states)
        return at, lags.on_curves(at.voltages[:, case.inverters.node])

    for _ in range(3):
        to = rng.permutation(count)
        for sample in range(3):
            # Toward the aim at the step's middle, so that no state passes an aim, as no lag can.
            at, early = aims(to, states)
            states = states + share * (aims(to, states + share / 2 * (early - states))[1] - states)
            found += [] if sample else [at]
    return Points.joined(found)


def trial_points(case, law, settled, seed):
    """Corners, blends of them and climbed extremes."""
    rng = np.random.default_rng(seed)
    corners, blend = case.envelope.corners(rng, 200), rng.random((200, 1))
    values = np.vstack([corners, blend * corners + (1 - blend) * corners[::-1]])
    share = rng.uniform(-0.5, 1.5, (400, len(case.head_pu))).clip(0, 1)
    head = case.head_pu[:, 0] + share * np.ptp(case.head_pu, axis=1)
    found = Points.solved(case, law, values, head)
    if not settled:
        found = jumping(case, law, found, rng)
    nodes = np.arange(case.grid.size)
    top = climb(case, law, np.tile(nodes, 2), np.repeat([-1, 1], len(nodes)), settled=settled)
    assert found.converged.all() and top.converged.all()
    return Points.joined([found, top])


def excess(band, points, loadings=None):
    """By point: how far it lies beyond the band, in vm_pu, MW, Mvar or shares of a rating."""
    beyond = [points.loading - (loading(band) if loadings is None else loadings)]
    for values, low, high in [
        (points.voltages, band.vm_low, band.vm_high),
        (points.p, band.p_low, band.p_high),
        (points.q, band.q_low, band.q_high),
    ]:
        beyond += [low - values, values - high]
    return np.hstack(beyond).max(axis=1)
