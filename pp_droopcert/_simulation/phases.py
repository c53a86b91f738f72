"""One exact Newton step of a three-phase tree, by elimination in 6 × 6 blocks.

A vector holds the real and then the imaginary parts of the three phases, each turned back by its
nominal angle. For a bus with voltage V and arriving current I:

    V = T V(parent) − Z I              and the parent gives Tᵀ I

The pass over the nodes leaves what each of them draws, as a line in its u. Going up, each subtree
becomes a line I = J + Y T dV(parent). Going down, the currents and voltages follow.
"""

from typing import Any

from numba import njit

from pp_droopcert._model.arrays import Floats
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.lanes import Lanes, Mask, add_to, every, full, get, put, sqrt, where
from pp_droopcert._simulation.phase_tables import IMPEDANCE, LEAKAGE, SHUNT, TURN, Wires
from pp_droopcert._simulation.tree import inline, inner

# By bus: three vectors, the sizes of V, a head's source voltage, and the six rows of (Y, J).
_V, _DV, _I, _SIZE, _SOURCE, _LINE = 0, 6, 12, 18, 21, 22
_ROW = 7
_FIELDS = _LINE + 6 * _ROW
# A terminal between two phases has the voltage c V + conj(c) V(next), which is 1 when they are.
_C_RE, _C_IM = 0.5, -0.5 / 3**0.5


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def scratch(wires: Wires | None) -> Floats:
    """A row for each bus, and a spare one."""
    if wires is None:
        return ws.scratch(0, _FIELDS)
    return ws.scratch(len(wires.buses) + 1, _FIELDS)


@inner
def start(wires: Wires, heads: Floats, done: Mask, work: Floats, state: Floats) -> None:
    """Unless `done`, from balanced voltages. `heads` has a row of u by island."""
    for at in range(len(wires.buses)):
        flat = sqrt(get(heads, wires.buses[at].island, 0))
        put(state, at, _SOURCE, flat)
        for m in range(3):
            put(state, at, _V + m, where(done, get(state, at, _V + m), flat))
            put(state, at, _V + 3 + m, where(done, get(state, at, _V + 3 + m), 0.0))
        _read_voltages(wires, at, work, state)
    for node in range(len(work)):
        put(work, node, ws.PER_PARENT, 0.0)


@inner
def solve(wires: Wires, work: Floats, state: Floats) -> Any:
    """Sets DU, P and Q. Returns a pivot, positive on the high-voltage solution, and |dV|²."""
    buses, least, total = wires.buses, full(1.0), full(0.0)
    for at in range(len(buses)):
        _linearise(wires, at, work, state)
    for at in range(len(buses) - 1, -1, -1):
        least = min(_eliminate(wires, at, state), least)
        if buses[at].parent >= 0:
            _hand_up(wires, at, state)
    for at in range(len(buses)):
        total += _step(wires, at, state)
        _read_step(wires, at, work, state)
    return least, total


@inner
def advance(wires: Wires, length: Lanes, work: Floats, state: Floats) -> None:
    for at in range(len(wires.buses)):
        for m in range(6):
            add_to(state, at, _V + m, length * get(state, at, _DV + m))
        _read_voltages(wires, at, work, state)


@inner
def losses(wires: Wires, state: Floats) -> Lanes:
    total = full(0.0)
    for at in range(len(wires.buses)):
        current, voltage = _vector(state, at, _I), _vector(state, at, _V)
        if wires.buses[at].parent >= 0:
            total += _dot(current, _times(wires.matrices[at, IMPEDANCE], current))
        total += _dot(voltage, _times(wires.matrices[at, LEAKAGE], voltage))
    return total / 3.0


@inner
def loading2(wires: Wires, row: int, node: int, state: Floats) -> Lanes:
    """The squared loading of a row of the branches, at its worse end."""
    at, most = wires.owner[node], full(0.0)
    current = _vector(state, at, _I)
    for end in range(2):
        voltage = _vector(state, at if end else wires.buses[at].parent, _V)
        by = wires.ends[row, end]
        real = _dot(by[0, 0], current) + _dot(by[1, 0], voltage)
        imaginary = _dot(by[0, 1], current) + _dot(by[1, 1], voltage)
        most = max(real * real + imaginary * imaginary, most)
    return most


@inner
def unbalance(wires: Wires, node: int, state: Floats) -> Lanes:
    """|V₂| / |V₁| at a node's bus. With the phases turned back, V₁ is their mean."""
    ea, eb, ec, fa, fb, fc = _vector(state, wires.owner[node], _V)
    real = ea - 0.5 * (eb + ec) - 0.75**0.5 * (fb - fc)
    imaginary = fa - 0.5 * (fb + fc) + 0.75**0.5 * (eb - ec)
    e, f = ea + eb + ec, fa + fb + fc
    return sqrt((real * real + imaginary * imaginary) / (e * e + f * f))


@inner
def _read_voltages(wires: Wires, at: int, work: Floats, state: Floats) -> None:
    for m in range(3):
        e, f = get(state, at, _V + m), get(state, at, _V + 3 + m)
        put(state, at, _SIZE + m, sqrt(e * e + f * f))
    for node in range(wires.buses[at].node, wires.buses[at].stop):
        size = _sensed(wires, node, at, state)
        put(work, node, ws.U, size * size)
    if wires.buses[at].parent < 0:
        put(work, wires.buses[at].node, ws.U, get(state, at, _SOURCE) * get(state, at, _SOURCE))


@inner
def _read_step(wires: Wires, at: int, work: Floats, state: Floats) -> None:
    bus, spare, p, q = wires.buses[at], len(wires.buses), full(0.0), full(0.0)
    for m in range(3):
        e, f = get(state, at, _V + m), get(state, at, _V + 3 + m)
        de, df = get(state, at, _DV + m), get(state, at, _DV + 3 + m)
        put(state, spare, _SIZE + m, (e * de + f * df) / get(state, at, _SIZE + m))
        current = get(state, at, _I + m) * (1 / 3), get(state, at, _I + 3 + m) * (-1 / 3)
        own = _product((e + de, f + df), current)
        put(work, bus.node + 1 + m, ws.P, own[0])
        put(work, bus.node + 1 + m, ws.Q, own[1])
        p, q = p + own[0], q + own[1]
    put(work, bus.node, ws.P, p)
    put(work, bus.node, ws.Q, q)
    for node in range(bus.node, bus.stop):
        rise = _sensed(wires, node, spare, state)
        put(work, node, ws.DU, 2.0 * _sensed(wires, node, at, state) * rise)


@inner
def _linearise(wires: Wires, at: int, work: Floats, state: Floats) -> None:
    """(Y, J) of what the bus itself draws."""
    bus, shunt = wires.buses[at], wires.matrices[at, SHUNT]
    current = _times(shunt, _vector(state, at, _V))
    for row in range(6):
        for column in range(6):
            put(state, at, _LINE + row * _ROW + column, shunt[row, column])
        put(state, at, _LINE + row * _ROW + 6, current[row])
    for terminal in range(bus.terminals):
        _add_terminal(wires, at, terminal, work, state)
    for node in range(bus.node, bus.stop):
        slopes = get(work, node, ws.P_PER_U), get(work, node, ws.Q_PER_U)
        if not every(abs(slopes[0]) + abs(slopes[1]) <= 0.0):
            _add_answer(wires, at, node, slopes, state)
        for field in range(ws.P_BELOW, ws.Q_PER_U + 1):
            put(work, node, field, 0.0)


@inline
def _add_terminal(wires: Wires, at: int, terminal: int, work: Floats, state: Floats) -> None:
    """It draws I = conj(S) w, with w = 1 / conj(V), and so dI = −I w conj(dV) at a given S."""
    p, q, dp, dq = full(0.0), full(0.0), full(0.0), full(0.0)
    for node in range(wires.buses[at].node, wires.buses[at].stop):
        of_p, of_q = wires.shares[node, 0, terminal], wires.shares[node, 1, terminal]
        if of_p != 0.0 or of_q != 0.0:
            p, dp = p + of_p * get(work, node, ws.P_BELOW), dp + of_p * get(work, node, ws.DP)
            q, dq = q + of_q * get(work, node, ws.Q_BELOW), dq + of_q * get(work, node, ws.DQ)
    for one in range(1 + terminal // 3):
        m, w = _lead(state, at, terminal, one)
        current = _product((p + dp, -q - dq), w)
        add_to(state, at, _LINE + m * _ROW + 6, current[0])
        add_to(state, at, _LINE + (3 + m) * _ROW + 6, current[1])
        for other in range(1 + terminal // 3):
            n, other_w = (m, w) if other == one else _lead(state, at, terminal, other)
            a, b = _product(_product((p, -q), w), other_w)
            _add(state, at, m, n, (-a, -b, -b, a))


@inner
def _add_answer(wires: Wires, at: int, node: int, slopes: Any, state: Floats) -> None:
    """Of a node whose power follows the voltage that it senses."""
    twice_size = 2.0 * _sensed(wires, node, at, state)
    for terminal in range(wires.buses[at].terminals):
        of_p, of_q = wires.shares[node, 0, terminal], wires.shares[node, 1, terminal]
        for one in range(1 + terminal // 3 if of_p != 0.0 or of_q != 0.0 else 0):
            m, w = _lead(state, at, terminal, one)
            real, imaginary = _product((of_p * slopes[0], -of_q * slopes[1]), w)
            for n in range(3):
                if wires.senses[node, n] != 0.0:
                    scale = wires.senses[node, n] * twice_size / get(state, at, _SIZE + n)
                    e, f = get(state, at, _V + n) * scale, get(state, at, _V + 3 + n) * scale
                    _add(state, at, m, n, (real * e, real * f, imaginary * e, imaginary * f))


@inline
def _lead(state: Floats, at: int, terminal: int, which: int) -> Any:
    """One of a terminal's phases, and the current there per unit of the terminal's conj(S)."""
    m, n = terminal % 3, (terminal + 1) % 3
    e, f = get(state, at, _V + m), get(state, at, _V + 3 + m)
    if terminal < 3:
        per_u = 1.0 / (e * e + f * f)
        return m, (e * per_u, f * per_u)
    g, h = get(state, at, _V + n), get(state, at, _V + 3 + n)
    e, f = _C_RE * (e + g) - _C_IM * (f - h), _C_RE * (f + h) + _C_IM * (e - g)
    per_u = 1.0 / (e * e + f * f)
    back = _C_RE * per_u, (_C_IM if which else -_C_IM) * per_u
    return n if which else m, _product(back, (e, f))


@inner
def _eliminate(wires: Wires, at: int, state: Floats) -> Lanes:
    """Solves (1 + Y Z) I = J + Y (miss + T dV(parent)), and keeps the miss of V in `_DV`."""
    bus, spare, transposed = wires.buses[at], len(wires.buses), wires.matrices[at, IMPEDANCE].T
    if bus.parent < 0:
        source, zero = get(state, at, _SOURCE), full(0.0)
        above = source, source, source, zero, zero, zero
    else:
        above = _from_parent(wires, at, state, _V)
    for m in range(6):
        put(state, at, _DV + m, above[m] - get(state, at, _V + m))
    miss = _vector(state, at, _DV)
    for row in range(6):
        line = _vector(state, at, _LINE + row * _ROW)
        add_to(state, at, _LINE + row * _ROW + 6, _dot(line, miss))
        left = _times(transposed, line)
        for column in range(6):
            put(state, spare, row * 6 + column, left[column] + (1.0 if row == column else 0.0))
    least = full(1.0)
    for k in range(6):
        pivot = get(state, spare, k * 7)
        least, scale = min(pivot, least), 1.0 / pivot
        line = _scaled(_vector(state, at, _LINE + k * _ROW), scale)
        last = get(state, at, _LINE + k * _ROW + 6) * scale
        left = _scaled(_vector(state, spare, k * 6), scale)
        for row in range(6):
            # The pivot's own row ends up scaled, and the others lose their share of it.
            factor = (1.0 if row == k else 0.0) - get(state, spare, row * 6 + k)
            for column in range(6):
                add_to(state, at, _LINE + row * _ROW + column, factor * line[column])
                if column > k:
                    add_to(state, spare, row * 6 + column, factor * left[column])
            add_to(state, at, _LINE + row * _ROW + 6, factor * last)
    return least


@inner
def _hand_up(wires: Wires, at: int, state: Floats) -> None:
    bus, turn = wires.buses[at], wires.matrices[at, TURN]
    if not bus.turned:
        for field in range(_LINE, _FIELDS):
            add_to(state, bus.parent, field, get(state, at, field))
        return
    for row in range(6):
        line = _times(turn.T, _vector(state, at, _LINE + row * _ROW))
        last = get(state, at, _LINE + row * _ROW + 6)
        for target in range(6):
            for column in range(6):
                field = _LINE + target * _ROW + column
                add_to(state, bus.parent, field, turn[row, target] * line[column])
            add_to(state, bus.parent, _LINE + target * _ROW + 6, turn[row, target] * last)


@inner
def _step(wires: Wires, at: int, state: Floats) -> Lanes:
    """Sets I and dV, and returns the square of dV."""
    zero = full(0.0)
    above = zero, zero, zero, zero, zero, zero
    if wires.buses[at].parent >= 0:
        above = _from_parent(wires, at, state, _DV)
    for row in range(6):
        line, last = _vector(state, at, _LINE + row * _ROW), get(state, at, _LINE + row * _ROW + 6)
        put(state, at, _I + row, last + _dot(line, above))
    drop = _times(wires.matrices[at, IMPEDANCE], _vector(state, at, _I))
    for m in range(6):
        add_to(state, at, _DV + m, above[m] - drop[m])
    return _dot(_vector(state, at, _DV), _vector(state, at, _DV))


@inline
def _from_parent(wires: Wires, at: int, state: Floats, first: int) -> Any:
    vector = _vector(state, wires.buses[at].parent, first)
    return _times(wires.matrices[at, TURN], vector) if wires.buses[at].turned else vector


@inline
def _sensed(wires: Wires, node: int, at: int, state: Floats) -> Lanes:
    """The node's mean of the three sizes in a row of `state`."""
    a, b, c = get(state, at, _SIZE), get(state, at, _SIZE + 1), get(state, at, _SIZE + 2)
    return wires.senses[node, 0] * a + wires.senses[node, 1] * b + wires.senses[node, 2] * c


@inline
def _add(state: Floats, at: int, m: int, n: int, block: Any) -> None:
    """To the slopes of phase m's current by phase n's voltage."""
    first = _LINE + m * _ROW + n
    add_to(state, at, first, block[0])
    add_to(state, at, first + 3, block[1])
    add_to(state, at, first + 3 * _ROW, block[2])
    add_to(state, at, first + 3 * _ROW + 3, block[3])


@inline
def _product(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _vector(state: Floats, at: int, first: int) -> Any:
    a, b, c = get(state, at, first), get(state, at, first + 1), get(state, at, first + 2)
    return a, b, c, get(state, at, first + 3), get(state, at, first + 4), get(state, at, first + 5)


@inline
def _scaled(v: Any, by: Lanes) -> Any:
    return v[0] * by, v[1] * by, v[2] * by, v[3] * by, v[4] * by, v[5] * by


@inline
def _dot(a: Any, b: Any) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]


@inline
def _times(matrix: Floats, v: Any) -> Any:
    a, b, c = _dot(matrix[0], v), _dot(matrix[1], v), _dot(matrix[2], v)
    return a, b, c, _dot(matrix[3], v), _dot(matrix[4], v), _dot(matrix[5], v)
