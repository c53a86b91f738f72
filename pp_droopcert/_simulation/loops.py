"""The part of a Newton step that lies on loops, or between slacks and generators.

The pass up the trees leaves, at each node of the core, what is drawn there as a line in u. Here
the power balances of the core are linearised in each bus's angle θ and relative voltage change a,
dV = V (a + jθ), and solved by block elimination. The pass down the trees then completes the step.

A block has the rows (P, Q) and the columns (θ, a).
"""

from typing import Any, TypeAlias

from numba import njit

from pp_droopcert._model.arrays import Floats
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.core_tables import Core
from pp_droopcert._simulation.lanes import Lanes, Mask, add_to, full, get, put, sqrt, where
from pp_droopcert._simulation.tree import inner

# By block, and for the blocks of the buses also: the direction of V, V itself, what is missing of
# (P, Q) and then the step (θ, a), and the sign of the block's determinant at the start.
_COS, _SIN, _RE, _IM, _ANGLE, _RISE, _SIGN, _FIELDS = range(4, 12)

Loops: TypeAlias = tuple[Core, Floats]
"""The core's tables, and its scratch array."""


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def prepare(core: Core) -> Loops:
    return core, ws.scratch(len(core.buses) + 2 * len(core.pairs) + 1, _FIELDS)


@inner
def start(loops: Loops, heads: Floats, done: Mask, work: Floats) -> None:
    """Unless `done`, from the grid with nothing injected. `heads` has a row of u by island."""
    core, state = loops
    for at in range(len(core.buses)):
        bus = core.buses[at]
        u = bus.u_start + bus.u_per_head * get(heads, bus.island, 0)
        put(work, bus.node, ws.U, where(done, get(work, bus.node, ws.U), u))
        put(state, at, _COS, where(done, get(state, at, _COS), bus.cos))
        put(state, at, _SIN, where(done, get(state, at, _SIN), bus.sin))
        put(state, at, _SIGN, 0.0)
    for branch in core.branches:
        ratio = branch.turn_re**2 + branch.turn_im**2
        put(work, branch.node, ws.U, ratio * get(work, core.buses[branch.far].node, ws.U))
        put(work, branch.node, ws.PER_PARENT, 0.0)


@inner
def solve(loops: Loops, work: Floats) -> Any:
    """Sets DU. Returns a pivot that is positive on the high-voltage solution, and Σ θ²."""
    core, state = loops
    flows(loops, work)
    _linearise(core, work, state)
    pivot, turned = _eliminate(core, state), full(0.0)
    for at in range(len(core.buses) - 1, -1, -1):
        bus = core.buses[at]
        angle, rise = get(state, at, _ANGLE), get(state, at, _RISE)
        for pair in core.pairs[bus.first : bus.stop]:
            other = get(state, pair.other, _ANGLE), get(state, pair.other, _RISE)
            less = _times(_block(state, pair.upper), other)
            angle, rise = angle - less[0], rise - less[1]
        put(state, at, _ANGLE, angle)
        put(state, at, _RISE, rise)
        put(work, bus.node, ws.DU, 2.0 * get(work, bus.node, ws.U) * rise)
        turned += angle * angle
    for branch in core.branches:
        du = 2.0 * get(work, branch.node, ws.U) * get(state, branch.far, _RISE)
        put(work, branch.node, ws.DU, du)
    return pivot, turned


@inner
def advance(loops: Loops, length: Lanes) -> None:
    """Turn each voltage by (2 + jθ) / (2 − jθ), which has length 1 and needs no sine."""
    core, state = loops
    for at in range(len(core.buses)):
        half = 0.5 * length * get(state, at, _ANGLE)
        scale = 1.0 / (1.0 + half * half)
        turn = (1.0 - half * half) * scale, 2.0 * half * scale
        cos, sin = _product((get(state, at, _COS), get(state, at, _SIN)), turn)
        put(state, at, _COS, cos)
        put(state, at, _SIN, sin)


@inner
def flows(loops: Loops, work: Floats) -> None:
    """Sets P, Q and CURRENT2 from the present voltages."""
    core, state = loops
    for at in range(len(core.buses)):
        size = sqrt(get(work, core.buses[at].node, ws.U))
        put(state, at, _RE, size * get(state, at, _COS))
        put(state, at, _IM, size * get(state, at, _SIN))
    for branch in core.branches:
        near, far = _ends(branch, state)
        current = _product((full(branch.g), full(branch.b)), (near[0] - far[0], near[1] - far[1]))
        p, q = _product(far, (current[0], -current[1]))
        put(work, branch.node, ws.P, p)
        put(work, branch.node, ws.Q, q)
        put(work, branch.node, ws.CURRENT2, current[0] * current[0] + current[1] * current[1])


@inner
def _linearise(core: Core, work: Floats, state: Floats) -> None:
    for at in range(len(state)):
        _store(state, at, (full(0.0), full(0.0), full(0.0), full(0.0)))
    for at in range(len(core.buses)):
        node = core.buses[at].node
        twice_u = 2.0 * get(work, node, ws.U)
        put(state, at, _ANGLE, -get(work, node, ws.P_BELOW) - get(work, node, ws.DP))
        put(state, at, _RISE, -get(work, node, ws.Q_BELOW) - get(work, node, ws.DQ))
        put(state, at, 1, twice_u * get(work, node, ws.P_PER_U))
        put(state, at, 3, twice_u * get(work, node, ws.Q_PER_U))
        for field in range(ws.P_BELOW, ws.Q_PER_U + 1):
            put(work, node, field, 0.0)
    for branch in core.branches:
        near, far = _ends(branch, state)
        p, q = get(work, branch.node, ws.P), get(work, branch.node, ws.Q)
        per_y2 = get(work, branch.node, ws.CURRENT2) / (branch.g**2 + branch.b**2)
        sent = p + branch.g * per_y2, q - branch.b * per_y2
        _add_end(state, branch, branch.near, branch.near_far, near, sent)
        _add_end(state, branch, branch.far, branch.far_near, far, (-p, -q))


@inner
def _add_end(state: Floats, branch: Any, bus: int, across: int, voltage: Any, sent: Any) -> None:
    """A bus sends S = ȳ u − W into a branch, where W = ȳ V conj(V at the other end)."""
    u = voltage[0] * voltage[0] + voltage[1] * voltage[1]
    real, imaginary = branch.g * u - sent[0], -branch.b * u - sent[1]
    add_to(state, bus, _ANGLE, -sent[0])
    add_to(state, bus, _RISE, -sent[1])
    _add(state, bus, (imaginary, real + 2.0 * sent[0], -real, imaginary + 2.0 * sent[1]), 1.0)
    _add(state, across, (-imaginary, -real, real, -imaginary), 1.0)


@inner
def _eliminate(core: Core, state: Floats) -> Any:
    least, target = full(1.0), 0
    for at in range(len(core.buses)):
        bus = core.buses[at]
        inverse, determinant = _inverse(bus, _block(state, at))
        sign = get(state, at, _SIGN)
        sign = where(abs(sign) > 0.0, sign, where(determinant < 0.0, -1.0, 1.0))
        put(state, at, _SIGN, sign)
        least = min(sign * determinant, least)
        step = _times(inverse, (get(state, at, _ANGLE), get(state, at, _RISE)))
        put(state, at, _ANGLE, step[0])
        put(state, at, _RISE, step[1])
        pairs = core.pairs[bus.first : bus.stop]
        for pair in pairs:
            _store(state, pair.upper, _composed(inverse, _block(state, pair.upper)))
        for pair in pairs:
            lower = _block(state, pair.lower)
            less = _times(lower, step)
            add_to(state, pair.other, _ANGLE, -less[0])
            add_to(state, pair.other, _RISE, -less[1])
            for other in pairs:
                change = _composed(lower, _block(state, other.upper))
                _add(state, core.targets[target], change, -1.0)
                target += 1
    return least


@inner
def _inverse(bus: Any, block: Any) -> Any:
    """With the determinant. A generator has no Q balance and no a, and a slack has neither row."""
    zero = full(0.0)
    if not bus.free_angle:
        return (zero, zero, zero, zero), full(1.0)
    if not bus.free_u:
        return (1.0 / block[0], zero, zero, zero), block[0]
    determinant = block[0] * block[3] - block[1] * block[2]
    scale = 1.0 / determinant
    return (block[3] * scale, -block[1] * scale, -block[2] * scale, block[0] * scale), determinant


@inner
def _ends(branch: Any, state: Floats) -> Any:
    """The voltages, as (real, imaginary). At a cut, the twin's is turned by the loop's ratios."""
    near = get(state, branch.near, _RE), get(state, branch.near, _IM)
    far = get(state, branch.far, _RE), get(state, branch.far, _IM)
    return near, _product(far, (full(branch.turn_re), full(branch.turn_im)))


@inner
def _product(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inner
def _block(state: Floats, at: int) -> Any:
    return get(state, at, 0), get(state, at, 1), get(state, at, 2), get(state, at, 3)


@inner
def _store(state: Floats, at: int, block: Any) -> None:
    for field in range(4):
        put(state, at, field, block[field])


@inner
def _add(state: Floats, at: int, block: Any, sign: float) -> None:
    for field in range(4):
        add_to(state, at, field, sign * block[field])


@inner
def _times(block: Any, vector: Any) -> Any:
    return block[0] * vector[0] + block[1] * vector[1], block[2] * vector[0] + block[3] * vector[1]


@inner
def _composed(left: Any, right: Any) -> Any:
    first, second = _times(left, (right[0], right[2])), _times(left, (right[1], right[3]))
    return first[0], second[0], first[1], second[1]
