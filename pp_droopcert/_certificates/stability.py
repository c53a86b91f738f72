"""Sufficient conditions for the loop to settle, on the lossless model and within the reserves.

An inverter that updates every Δ seconds moves its state by the share a = 1 − exp(−Δ/τ) of the
way to its curve. The conditions contain a / (2 − a), which is tanh(Δ / 2τ).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigsh

from pp_droopcert._certificates.lossless.model import feedback, times_abs_h, unsigned
from pp_droopcert._certificates.lossless.theorems import decay_weights, spectral_radius
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Curves, Law

_DENSE_SIZE, _MOST_WITH_VOLT_WATT = 64, 2000


@dataclass(frozen=True, eq=False)
class Settling:
    loop_gain: float
    """ϱ(D |H_II G|). Below 1, the loop is a contraction at any update rate."""
    interval_s: float
    """Every shorter update interval settles. 0 if nothing is proved."""
    row_gain: Floats
    """By inverter, its row sum of D |H_II G|."""
    volt_watt_gain: float = 0.0
    """With volt-watt: the loop gain of the voltages, through p and q together."""


def settling(case: Case, law: Law) -> Settling:
    """Of the whole loop. Without losses no demand moves with its caps, so those add no loop."""
    found = curve_settling(case, law)
    return _with_volt_watt(case, law, found) if law.caps.volt_watt.present.any() else found


def curve_settling(case: Case, law: Law) -> Settling:
    """Of the Q(U) curves, while the active power stays as it is."""
    # With three phases X is not symmetric, so no energy is descended.
    if (
        case.phases
        or law.linked
        or (law.own_gain < 0).any()
        or not _reactance_is_semidefinite(case)
    ):
        return _by_dominance(case, law)
    return _by_symmetry(case, law)


def steepness_warning(case: Case, law: Law) -> str | None:
    """A sentence for users, unless one update per time constant is proved to be enough."""
    return warning_text(case, law, settling(case, law))


def warning_text(case: Case, law: Law, found: Settling) -> str | None:
    if found.volt_watt_gain and not found.interval_s:
        return (
            "Volt-watt also answers the voltage, and the lossless model gives no proof that the "
            "loop then settles. Check it with transient()."
        )
    if (
        found.volt_watt_gain >= 1
        and found.interval_s <= law.caps.tau[law.caps.volt_watt.present].max()
    ):
        return (
            f"Volt-watt is steep for this grid: its loop gain is {found.volt_watt_gain:.3g}. "
            f"Updates that are slower than every {found.interval_s:.3g} s may oscillate."
        )
    # Grid codes' curves pass a loop gain of 1 on ordinary grids, and their lag is there for that.
    if found.interval_s > law.tau[law.curves.steepest > 0].max(initial=0):
        return None
    sgen = case.inverters.index[np.argmax(found.row_gain)]
    cause = (
        f"The curves are steep for this grid: the loop gain is {found.loop_gain:.3g}, and sgen "
        f"{sgen} feels it most."
    )
    if found.interval_s == 0:
        return f"{cause} The lossless model gives no proof that the loop settles."
    return (
        f"{cause} On the lossless model the loop settles if the inverters update more often than "
        f"every {found.interval_s:.3g} s. Slower updates may oscillate."
    )


def _reactance_is_semidefinite(case: Case) -> bool:
    grid, nodes = case.grid, np.unique(case.inverters.node)
    negative = grid.path_sums((grid.x < 0).astype(float))[nodes] > 0.5
    if not negative.any() and (grid.radial or grid.x.min() >= 0):
        return True
    reactance = grid.sensitivity(grid.x, nodes, nodes) * grid.turns2[nodes, None]
    eigenvalues = np.linalg.eigvalsh(reactance)
    return bool(eigenvalues[0] >= -1e-12 * eigenvalues[-1])


def _by_symmetry(case: Case, law: Law) -> Settling:
    """A local law descends a convex energy, and does so in steps if ϱ(tanh · D |H| G) < 1."""
    slope = law.curves.steepest * law.own_gain
    row_gain = law.curves.steepest * times_abs_h(case, law.own_gain)[case.inverters.node]
    loop_gain = _local_radius(case, slope)
    if loop_gain < 1 - 1e-9:
        return Settling(loop_gain, math.inf, row_gain)
    # With one τ for all, the condition has this closed form. Otherwise it brackets the answer.
    per_tau = 2 * math.atanh(min(1 / loop_gain, 1 - 1e-9))
    shortest, longest = per_tau * law.tau[slope > 0].min(), per_tau * law.tau[slope > 0].max()

    def excess(interval: float) -> float:
        return _local_radius(case, slope * np.tanh(interval / (2 * law.tau))) - 1

    if shortest == longest or excess(shortest) >= 0:
        return Settling(loop_gain, float(shortest), row_gain)
    interval = longest if excess(longest) <= 0 else brentq(excess, shortest, longest, rtol=1e-9)
    return Settling(loop_gain, float(interval), row_gain)


def _local_radius(case: Case, slope: Floats) -> float:
    """ϱ(diag(slope) |H_II|), from a symmetric matrix with the same eigenvalues."""
    grid, nodes = case.grid, case.inverters.node
    turns2 = grid.turns2[nodes]
    root = np.sqrt(slope / turns2)
    if not (root * times_abs_h(case, root)[nodes]).any():
        return 0.0
    if len(nodes) <= _DENSE_SIZE:
        matrix = grid.sensitivity(unsigned(grid, grid.x), nodes, nodes)
        return float(np.linalg.eigvalsh((root * turns2)[:, None] * matrix * root)[-1])
    product = LinearOperator(
        (len(nodes), len(nodes)),
        lambda vector: root * turns2 * times_abs_h(case, root * vector.ravel())[nodes],
        dtype=float,
    )
    return float(eigsh(product, 1, which="LA", v0=root, tol=1e-12, return_eigenvectors=False)[0])


def _by_dominance(case: Case, law: Law) -> Settling:
    """A contraction in a weighted maximum norm, for any G.

    An inverter's feedback on itself helps where it is negative, until a step overshoots.
    """
    nodes, slope = case.inverters.node, law.curves.steepest[:, None]
    clips = law.capability.limited & (not law.keeps_q)
    loop = slope * feedback(case, sparse.diags_array(1.0 * ~clips) @ law.gain, nodes)
    magnitude = np.abs(loop)
    if clips.any():
        # A clipped command passes on any share of a change, so it may cancel nothing.
        by_q = -case.grid.sensitivity(case.grid.x, nodes, nodes[clips])
        gain = law.gain[np.flatnonzero(clips)].toarray()
        magnitude += slope * (np.abs(by_q) @ np.abs(gain))
        loop = loop + np.diag(slope[:, 0] * (by_q * gain.T).clip(min=0).sum(axis=1))
    loop_gain, row_gain = spectral_radius(magnitude), magnitude.sum(axis=1)
    if decay_weights(magnitude) is not None:
        return Settling(loop_gain, math.inf, row_gain)
    weights = decay_weights(np.where(np.eye(law.size, dtype=bool), loop, magnitude))
    if weights is None:
        return Settling(loop_gain, 0.0, row_gain)
    overshoot = np.maximum(magnitude @ weights / weights, 1 + 1e-9)
    return Settling(loop_gain, float((2 * law.tau * np.arctanh(1 / overshoot)).min()), row_gain)


def _with_volt_watt(case: Case, law: Law, curves: Settling) -> Settling:
    """A contraction settles. So does volt-watt alone, like a local law with R in place of X."""
    grid, nodes, lines = case.grid, case.inverters.node, law.caps.volt_watt
    q_per_p = np.abs(law.power_gain) if law.keeps_q else _q_per_p(law)
    if law.size > _MOST_WITH_VOLT_WATT or np.isinf(q_per_p[lines.present]).any():
        return replace(curves, interval_s=0.0, volt_watt_gain=math.inf)
    q_per_p = np.where(lines.present, q_per_p, 0)
    knots = np.where(lines.present[:, None], lines.x, 1.0)
    slope = Curves(knots, lines.y, np.zeros(law.size, dtype=bool)).steepest
    by_p, by_q = (np.abs(grid.sensitivity(z, nodes, nodes)) for z in (grid.r, grid.x))
    by_states = by_q @ abs(law.gain) * law.curves.steepest
    gain, interval = spectral_radius(by_states + (by_p + by_q * q_per_p) * slope), 0.0
    if gain < 1 - 1e-9:
        interval = math.inf
    elif not (by_states.any() or q_per_p.any()) and grid.radial and grid.r.min() >= 0:
        interval = 2 * law.caps.tau[lines.present].min() * math.atanh(min(1 / gain, 1 - 1e-9))
    return replace(curves, interval_s=interval, volt_watt_gain=gain)


def _q_per_p(law: Law) -> Floats:
    """The most that each inverter's q moves with its p. It is infinite at a jump."""
    steepest = np.abs(law.power_gain)
    for side in (law.capability.low, law.capability.high):
        rise, run = np.abs(np.diff(side.y)), np.diff(side.x)
        slopes = np.divide(rise, run, out=np.where(rise > 0, np.inf, 0), where=run > 0)
        steepest = np.maximum(steepest, slopes.max(axis=1))
    return steepest
