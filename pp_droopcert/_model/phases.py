"""An unbalanced radial grid: three sequence networks on one tree, and a node for each phase."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.grid import Branches, Grid

PHASE_NAMES = ("a", "b", "c")
NOMINAL = np.exp(-2j * np.pi / 3 * np.arange(3))
"""The phasors of a balanced voltage of 1 pu."""
TO_PHASES = np.column_stack([np.ones(3), NOMINAL, NOMINAL.conj()])
"""From the zero, positive and negative sequence to the phases a, b and c."""
TO_SEQUENCES = TO_PHASES.conj().T / 3
ACROSS = np.vstack([np.eye(3), np.eye(3) - np.roll(np.eye(3), 1, axis=1)])
"""From the phases to the six terminals: a, b and c to earth, and ab, bc and ca."""


@dataclass(frozen=True, eq=False)
class Sequences:
    """By node of the balanced grid × (zero, positive, negative) sequence, referred as that grid is.

    With I the series current that arrives at a node, V = passed · V[parent] − z · I, and the parent
    sends conj(passed) · I. The node's shunts draw y · V. A head has `passed` 0, and behind its z
    stands a balanced source of the head's voltage. Its positive z is 0.

    `passed` is 1 in the positive sequence, and a turn by twice the phase shift in the negative one.
    In the zero sequence it is 1, or 0 below a Dyn or Yzn transformer, whose earthing is then z.
    At a YNyn, the zero sequence's y·z need not be small.

    Currents have the balanced grid's base, so S MVA into one terminal are 3 · conj(S / V).
    """

    z: Complexes
    y: Complexes
    passed: Complexes
    share: Complexes
    """By row of the balanced grid's branches, like the next two. The currents at a branch's ends
    are conj(passed)·share·I + shunt_near·V[parent] and share·I − shunt_far·V[node]. Its loading is
    that of the worst phase, against the balanced grid's ratings."""
    shunt_near: Complexes
    shunt_far: Complexes


@dataclass(frozen=True, eq=False, kw_only=True)
class PhasedGrid(Grid):
    """Each node of `balanced` is a base node here, followed by leaves without impedance.

    The first three leaves are its phases. Further ones serve other connections, such as in delta.
    A node injects by `p_share` and `q_share`, and its vm_pu is the mean of the phases' |V| by
    `senses`. A base node has a third on each phase. Buses point to base nodes.

    `branches` has the rows a, b and c for each branch, at the phases of its far end. Like `r`, `x`,
    `g` and `b`, their data are only the positive sequence's: the physics is in `sequences`.
    """

    balanced: Grid
    sequences: Sequences
    owner: Ints
    """By node, its node in `balanced`."""
    p_share: Floats
    """Nodes × the six terminals. Each row adds up to 1."""
    q_share: Floats

    @classmethod
    def of(
        cls, grid: Grid, sequences: Sequences, at: Ints, p_share: Floats, q_share: Floats
    ) -> tuple["PhasedGrid", Ints]:
        """Also the node of each connection, given by its node of `grid` and its shares."""
        usual = np.pad(np.vstack([np.full(3, 1 / 3), np.eye(3)]), [(0, 0), (0, 3)])
        kinds = {tuple(row): kind for kind, row in enumerate(np.hstack([usual, usual]).tolist())}
        rows = map(tuple, np.hstack([p_share, q_share]).tolist())
        kind = np.array([kinds.setdefault(row, len(kinds)) for row in rows], dtype=np.int64)
        always = np.arange(grid.size)[:, None] * len(kinds) + np.arange(len(usual))
        codes = np.union1d(always, at * len(kinds) + kind)
        owner, own_kind = np.divmod(codes, len(kinds))
        is_base, shares = own_kind == 0, np.array(list(kinds))[own_kind]
        base = np.flatnonzero(is_base)
        above = np.where(grid.parent < 0, -1, base[grid.parent])
        phased = cls(
            parent=np.where(is_base, above[owner], base[owner]),
            r=grid.r[owner] * is_base,
            x=grid.x[owner] * is_base,
            g=grid.g[owner] * is_base,
            b=grid.b[owner] * is_base,
            turns2=grid.turns2[owner],
            zip_p=np.zeros((len(owner), 2)),
            zip_q=np.zeros((len(owner), 2)),
            base_kv=grid.base_kv[owner],
            feeder=base[grid.feeder][owner],
            bus=grid.bus,
            bus_node=base[grid.bus_node],
            head_bus=grid.head_bus,
            branches=_by_phase(grid.branches, base),
            balanced=replace(grid, zip_p=grid.zip_p * 0, zip_q=grid.zip_q * 0),
            sequences=sequences,
            owner=owner,
            p_share=shares[:, :6],
            q_share=shares[:, 6:],
        )
        return phased, np.searchsorted(codes, at * len(kinds) + kind)

    @cached_property
    def radial(self) -> bool:
        """No: what holds for a balanced tree does not hold here."""
        return False

    @cached_property
    def determined(self) -> bool:
        return True

    @cached_property
    def base(self) -> Ints:
        """By node of `balanced`, its base node."""
        return np.searchsorted(self.owner, np.arange(self.balanced.size))

    @cached_property
    def wye(self) -> Ints:
        """By node of `balanced`, the nodes of its three phases."""
        return self.base[:, None] + np.arange(1, 4)

    @cached_property
    def senses(self) -> Floats:
        """Nodes × phases: equal parts of those that a node is connected to."""
        touched = (self.q_share != 0) @ np.abs(ACROSS) > 0
        return np.asarray(touched / touched.sum(axis=1, keepdims=True))

    def phase_nodes(self, buses: Ints) -> Ints:
        """Buses × phases."""
        return self.wye[self.balanced.nodes(buses)]

    def rise(self, impedance: Floats, injections: Floats) -> Floats:
        """As on any grid, but R and X couple the phases, and are not symmetric."""
        if impedance is not self.r and impedance is not self.x:
            return super().rise(impedance, injections)
        flat = injections.reshape(self.size, -1)
        voltage = self._response(self._currents(impedance is self.x, flat), self.sequences.z)
        rise = np.einsum("nk,nkc->nc", self._sensing.conj(), voltage[self.owner]).real
        return np.asarray(rise.reshape(injections.shape))

    def sensitivity(self, impedance: Floats, rows: Ints, columns: Ints) -> Floats:
        if impedance is not self.r and impedance is not self.x:
            return super().sensitivity(impedance, rows, columns)
        # One pass over the tree gives a whole column, and the adjoint pass a whole row.
        sides = [(self._unit_currents[int(impedance is self.x)], columns), (self._sensing, rows)]
        by_rows = len(rows) < len(columns)
        (source, sources), (sink, sinks) = sides[::-1] if by_rows else sides
        z = self.sequences.z.conj() if by_rows else self.sequences.z
        result = np.empty((len(sinks), len(sources)))
        for part in chunks(len(sources), self.size):
            some = sources[part]
            driven = np.zeros((self.balanced.size, 3, len(some)), dtype=complex)
            driven[self.owner[some], :, np.arange(len(some))] = source[some]
            answer = self._response(driven, z)[self.owner[sinks]]
            result[:, part] = np.einsum("nk,nkc->nc", sink[sinks].conj(), answer).real
        return result.T if by_rows else result

    def flows(self, p: Floats, q: Floats) -> Floats:
        """At a phase's node, what arrives on that phase. At a base node, the sum of the three."""
        flat = [each.reshape(self.size, -1) for each in (p, q)]
        injected = self._currents(False, flat[0]) + self._currents(True, flat[1])
        arriving = -TO_PHASES @ self._carried(TO_SEQUENCES @ injected)
        power = NOMINAL[:, None] * arriving.conj() / 3
        flows = np.zeros(flat[0].shape, dtype=complex)
        flows[self.wye], flows[self.base] = power, power.sum(axis=1)
        return np.stack([flows.real, flows.imag]).reshape(2, *p.shape)

    def idle(self, head_u: Floats) -> Floats:
        return np.vstack([np.asarray(head_u, dtype=float)[self.island], np.zeros((3, self.size))])

    @cached_property
    def _unit_currents(self) -> Complexes:
        """(P, Q) × nodes × phases: what a MW or a Mvar injects at nominal voltage."""
        by_terminal = 3 * ACROSS / (ACROSS @ NOMINAL).conj()[:, None]
        return np.stack([self.p_share @ by_terminal, -1j * self.q_share @ by_terminal])

    @cached_property
    def _sensing(self) -> Complexes:
        """Nodes × phases: vm_pu² moves by the real part of conj(this) · ΔV."""
        return np.asarray(2 * self.senses * NOMINAL / self.turns2[:, None])

    @cached_property
    def _earthed_at(self) -> Ints:
        """By node of `balanced`, the nearest one at or above it that passes no zero sequence."""
        found, parent = list(range(self.balanced.size)), self.balanced.parent.tolist()
        for node in np.flatnonzero(self.sequences.passed[:, 0]).tolist():
            found[node] = found[parent[node]]
        return np.array(found, dtype=np.int64)

    @cached_property
    def _turn(self) -> Complexes:
        """Nodes of `balanced` × sequences × 1: the product of the turns from the head down."""
        angle = self.balanced.path_sums(np.angle(self.sequences.passed))
        return np.exp(1j * angle)[..., None]

    def _currents(self, reactive: bool, injections: Floats) -> Complexes:
        each = self._unit_currents[int(reactive)][..., None] * injections[:, None]
        return np.add.reduceat(each, self.base)

    def _carried(self, injected: Complexes) -> Complexes:
        """By sequence, the part of the injected currents that leaves each node for its source."""
        tree, turned = self.balanced, injected / self._turn
        earthed = np.zeros_like(turned[:, 0])
        np.add.at(earthed, self._earthed_at, turned[:, 0])
        below = np.flatnonzero((self.sequences.passed[:, 0] == 0) & (tree.parent >= 0))
        np.subtract.at(turned[:, 0], tree.parent[below], earthed[below])
        return np.asarray(_each_part(tree.subtree_sums, turned) * self._turn)

    def _response(self, injected: Complexes, z: Complexes) -> Complexes:
        """From currents to voltages, both as nodes of `balanced` × phases × cases. No shunts."""
        drops = z[..., None] * self._carried(TO_SEQUENCES @ injected) / self._turn
        voltage = _each_part(self.balanced.path_sums, drops)
        voltage[:, 0] -= (voltage[:, 0] - drops[:, 0])[self._earthed_at]
        return np.asarray(TO_PHASES @ (voltage * self._turn))


def _each_part(linear: Callable[[Floats], Floats], values: Complexes) -> Complexes:
    return linear(values.real) + 1j * linear(values.imag)


def _by_phase(branches: Branches, base: Ints) -> Branches:
    """A phase carries a third of the rating and of the shunts' power."""
    rows = np.repeat(np.arange(len(branches.node)), 3)
    return Branches(
        table=tuple(branches.table[row] for row in rows),
        index=branches.index[rows],
        node=(base[branches.node, None] + np.arange(1, 4)).ravel(),
        share=branches.share[rows],
        shunt_near=branches.shunt_near[rows] / 3,
        shunt_far=branches.shunt_far[rows] / 3,
        rating_near=branches.rating_near[rows] / 3,
        rating_far=branches.rating_far[rows] / 3,
    )
