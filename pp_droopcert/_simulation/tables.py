"""A case and its law as the record arrays that the compiled kernels read."""

from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.grid import TRANSFORMERS, Grid
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Curves, Law
from pp_droopcert._model.polyline import Polylines
from pp_droopcert._model.power_limits import Capability, meter_conductance
from pp_droopcert.errors import InputError

Table: TypeAlias = NDArray[Any]

CURVE, VOLT_WATT, Q_LOW, Q_HIGH = range(4)
"""The first axis of the table of pieces."""
JUMP_WIDTH = 1e-6
"""A jump is a ramp that ends at it, as wide as this share of its polyline's largest power."""

_OF_GRID: WeakKeyDictionary[Grid, tuple[Table, Table]] = WeakKeyDictionary()


def grid_tables(grid: Grid, lossless: bool) -> tuple[Table, Table]:
    """The nodes, and the branch ends whose loading is watched."""
    if grid not in _OF_GRID:
        _OF_GRID[grid] = _nodes(grid), _branch_ends(grid)
    nodes, ends = _OF_GRID[grid]
    if lossless:
        if not grid.radial:
            raise InputError(
                "The lossless model is the paper's, and needs a balanced, radial grid."
            )
        nodes = nodes.copy()
        for field in ("g", "b", "ci_p", "cz_p", "ci_q", "cz_q", "dependent", "lossy", "leakage"):
            nodes[field] = 0
    return nodes, ends


def injection_table(case: Case, steps: Profiles) -> Table:
    """What each input injects per unit of its shape. The inverters' reactive power is left out."""
    dq = case.inputs.dq * steps.scale
    dq[case.inverters.q_input] = 0
    return records(
        node=case.inputs.node, shape_of=steps.shape_of, p=case.inputs.dp * steps.scale, q=dq
    )


def control_tables(
    case: Case, law: Law, steps: Profiles, own_gain: Floats
) -> tuple[Table, Table, Table]:
    """The inverters, their curves' pieces, and the links: all of G that is not in `own_gain`."""
    inverters, inputs, gain = case.inverters, case.inputs, law.gain
    nodes = grid_tables(case.grid, lossless=False)[0][inverters.node]
    reader = np.repeat(np.arange(law.size), np.diff(gain.indptr))
    weight = gain.data - np.where(reader == gain.indices, own_gain[reader], 0)
    used = weight != 0
    links = records(reader=reader[used], source=gain.indices[used], gain=weight[used])
    link_reach = np.zeros(law.size)
    np.add.at(link_reach, links["source"], np.abs(links["gain"]) * nodes["reach"][links["reader"]])
    # Without control an inverter follows its own `q_mvar` as it would otherwise follow its power.
    if law.keeps_q:
        followed, per_value = inverters.q_input, inputs.dq[inverters.q_input]
    else:
        followed, per_value = inverters.p_input, inputs.dp[inverters.p_input] * law.power_gain
    caps, conductance = law.caps, np.zeros(law.size)
    capability = law.capability
    if law.keeps_q and capability.limited.any():
        capability = Capability.unlimited(law.size)
    for signal in set(caps.signal[caps.following].tolist()):
        conductance[caps.signal == signal] = meter_conductance(case.grid, signal)
    table = records(
        node=inverters.node,
        island=nodes["island"],
        per_turns2=nodes["per_turns2"],
        reach=nodes["reach"],
        link_reach=link_reach,
        own_gain=own_gain,
        offset=law.offset,
        head_gain=law.head_gain,
        shape_of=steps.shape_of[followed],
        shape_gain=per_value * steps.scale[followed],
        reserve=np.full(law.size, np.inf) if law.keeps_q else law.reserve,
        top=law.curves.q[:, 0],
        bottom=law.curves.q[:, -1],
        squared=law.curves.squared,
        limited=caps.capped | capability.limited,
        available_shape=steps.shape_of[inverters.p_input],
        available_gain=(inputs.dp * steps.scale)[inverters.p_input],
        power_gain=law.power_gain,
        r_per_x=nodes["r_per_x"],
        fixed_cap=caps.fixed.astype(float),
        top_watt=_first(caps.volt_watt, np.inf),
        first_low=_first(capability.low, -np.inf),
        first_high=_first(capability.high, np.inf),
        signal=caps.signal,
        meter_conductance=conductance,
        cap_offset=caps.offset.astype(float),
        cap_gain=caps.gain.astype(float),
    )
    return table, pieces(law.curves, caps.volt_watt, capability.low, capability.high), links


def records(**columns: NDArray[Any]) -> Table:
    """Two column types only, so that every caller reaches the same compiled code."""
    kinds = [(name, "f8" if col.dtype.kind == "f" else "i8") for name, col in columns.items()]
    table = np.empty(next(iter(columns.values())).shape, np.dtype(kinds, align=True))
    for name, column in columns.items():
        table[name] = column
    return table


def pieces(curves: Curves, *limits: Polylines) -> Table:
    """Kinds × inverters × pieces. Those that only fill a row up have no slope."""
    width = max(curves.vm.shape[1], *(lines.x.shape[1] for lines in limits)) - 1
    start, stop, slope, jump = np.zeros((4, 1 + len(limits), len(curves.vm), width))
    used = np.s_[CURVE, :, : curves.ramps.shape[1]]
    start[used], stop[used], slope[used] = curves.knots[:, :-1], curves.knots[:, 1:], curves.ramps
    for kind, lines in enumerate(limits, 1):
        if lines.present.any():
            used, largest = np.s_[kind, :, : lines.x.shape[1] - 1], np.abs(lines.x).max(axis=1)
            stop[used], jump[used] = lines.x[:, 1:], np.diff(lines.x) == 0
            ramp = JUMP_WIDTH * np.where(largest > 0, largest, 1e-3)[:, None]
            start[used] = lines.x[:, :-1] - jump[used] * ramp
            slope[used] = np.diff(lines.y) * lines.present[:, None] / (stop - start)[used]
    return records(start=start, stop=stop, slope=slope, jump=jump > 0)


def _first(lines: Polylines, absent: float) -> Floats:
    return np.where(lines.present, lines.y[:, 0], absent)


def _nodes(grid: Grid) -> Table:
    branches = grid.branches
    leakage = np.zeros(grid.size)
    np.add.at(leakage, branches.node, branches.shunt_far.real)
    np.add.at(leakage, grid.parent[branches.node], branches.shunt_near.real)
    r, x = (np.abs(grid.path_sums(part)) for part in (grid.r, grid.x))
    return records(
        parent=grid.parent,
        core=grid.core & (not grid.radial),
        island=grid.island,
        r=grid.r,
        x=grid.x,
        g=grid.g,
        b=grid.b,
        per_turns2=1 / grid.turns2,
        dependent=np.count_nonzero(np.hstack([grid.zip_p, grid.zip_q]), axis=1),
        ci_p=grid.zip_p[:, 0],
        cz_p=grid.zip_p[:, 1],
        ci_q=grid.zip_q[:, 0],
        cz_q=grid.zip_q[:, 1],
        lossy=np.ones(grid.size),
        # The branches' own share of g: a `shunt` or `ward` is a load, not a loss.
        leakage=leakage,
        # No voltage moves by more than about this per Mvar injected at the node.
        reach=grid.path_sums(2 * np.hypot(grid.r, grid.x)),
        r_per_x=r / np.maximum(x, 1e-3 * r + 1e-300),
    )


def _branch_ends(grid: Grid) -> Table:
    """Each end's squared loading as a linear function of ℓ, P, Q and u at the branch's far node.

    With the far voltage real, an end's current is (a (P − jQ) + b u) / √u for constants a and b.
    """
    branches = grid.branches
    impedance = (grid.r + 1j * grid.x)[branches.node]
    rating = np.concatenate([branches.rating_near, branches.rating_far])
    per_rating = 1 / np.where(rating > 0, rating, np.inf)
    a = np.concatenate([branches.share + branches.shunt_near * impedance, branches.share])
    b = np.concatenate([branches.shunt_near, -branches.shunt_far])
    a, b = a * per_rating, b * per_rating
    is_transformer = np.array([table in TRANSFORMERS for table in branches.table], dtype=bool)
    ends = records(
        row=np.tile(np.arange(len(branches.node)), 2),
        node=np.tile(branches.node, 2),
        transformer=np.tile(is_transformer, 2),
        per_current2=np.abs(a) ** 2,
        per_p=2 * (a * b.conj()).real,
        per_q=2 * (a * b.conj()).imag,
        per_u=np.abs(b) ** 2,
    )[per_rating > 0]
    return ends[np.argsort(ends["node"], kind="stable")]
