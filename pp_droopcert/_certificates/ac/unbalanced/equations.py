"""The three-phase equations: linear in V, I, S and u, but for products of two phasors.

Each phase is turned back by its nominal angle, so that all voltages lie near 1, and currents are
in MVA of one phase per pu. For a bus with parent k, and the matrices z, y and A (`passed`):

    V = A V_k − z I           S = V conj(I)           u = |V|²
    S = V conj(y V) − injections + Σ_children V conj(Aᴴ I_child)

S and u are not taken from V and I as they stand here, but each from its neighbour's, plus a small
change. So the powers add up exactly, and the rests of V and I reach u only in third order.
"""

import numpy as np

from pp_droopcert._certificates.ac.unbalanced.forms import Form
from pp_droopcert._certificates.ac.unbalanced.ledger import Ledger
from pp_droopcert._certificates.ac.unbalanced.symmetry import (
    BASIS,
    POSITIVE,
    UNBALANCED,
    alike,
    beyond_positive,
    entries,
    times,
)
from pp_droopcert._certificates.ac.unbalanced.terms import Variance
from pp_droopcert._model.arrays import Complexes, Ints
from pp_droopcert._model.phases import NOMINAL, PhasedGrid

Products = list[tuple[Form, Form]]


class Equations:
    """A *bus* is a node of `grid.balanced`. A matrix is given as buses × its sequences' values."""

    def __init__(self, grid: PhasedGrid) -> None:
        self.grid, self.ledger = grid, Ledger(2 * grid.size + len(grid.heads))
        self._parent, self._z = grid.balanced.parent, 3 * grid.sequences.z
        buses, fed = np.arange(len(self._parent)), self._parent >= 0
        self.flows = self.ledger.new(grid.owner, 3)
        self.current = self.ledger.new(buses, 2, 3)
        """(real, imaginary) × phases × buses, like the voltage."""
        self.voltage = self.ledger.new(buses, 2, 3)
        # The next two follow from the voltage, but their ranges are far narrower than its own.
        self._gap = self.ledger.new(buses, 2, 3)
        """Each phase's voltage less the next one's."""
        self.unbalance = self.ledger.new(buses, 2, 2)
        """(real, imaginary) × (V₀, V₂) × buses."""
        self.source = self.ledger.new(grid.balanced.heads)
        """Each head's |V₁|."""
        self._u, self._power = self.flows[0, grid.wye.T], self.flows[1:, grid.wye.T]
        self._buses(buses)
        self._heads(grid.balanced.heads)
        self._lines(buses[fed & alike(grid.sequences.passed)])
        self._transformers(buses[fed & ~alike(grid.sequences.passed)])
        self._nodes()
        self._injections()

    def end(self, buses: Ints, share: Complexes, shunt: Complexes, *, near: bool) -> Ints:
        """(u, P, Q) × phases × buses: new quantities for one end of a branch to each bus."""
        at = self._parent[buses] if near else buses
        if near:
            carried = self._sent(buses, self.grid.sequences.passed[buses].conj() * share)
        else:
            linear, products = self._carried(buses, share, self._gaps(buses))
            carried = linear + self.ledger.product(*products)
        power = self.ledger.new(buses, 2, 3)
        drawn = self._drawn(at, shunt / 3 if near else -shunt / 3)
        self.ledger.add_phasor(power, Form.phasor(power) - carried - drawn)
        return np.concatenate([self._u[None, :, at], power])

    def _buses(self, buses: Ints) -> None:
        """What defines I, and each bus's own side of its other equations."""
        ledger, power, drop = self.ledger, Form.phasor(self._power), self._drop(buses)
        voltage, current = Form.phasor(self.voltage), Form.phasor(self.current)
        ledger.add_phasor(self.current, (ledger.product((voltage, current)) - power).conj())
        ledger.add_phasor(self.voltage, voltage + drop)
        ledger.add_phasor(self._gap, Form.phasor(self._gap) + drop - drop.ahead(1))
        to_sequences = BASIS[:, UNBALANCED, None].conj() / 3 * self._z.T[UNBALANCED]
        drops = Form.total(to_sequences[a] * current.of_phase(a) for a in range(3))
        ledger.add_phasor(self.unbalance, Form.phasor(self.unbalance) + drops)
        ledger.add_phasor(self._power, power)
        y = self.grid.sequences.y / 3
        for some in (buses[alike(y)], buses[~alike(y)]):
            ledger.add_phasor(self._power[..., some], -1 * self._drawn(some, y[some]))
        # u + 2 Re(V conj(z I)) + |z I|² is the square of the voltage behind z.
        linear, products = self._carried(buses, self._z, self._gaps(buses))
        small = ledger.real_product((drop, drop), *((2 * gap, other) for gap, other in products))
        ledger.add(self._u, Form.real(self._u) + 2 * linear + small)

    def _heads(self, heads: Ints) -> None:
        ledger, held, source = self.ledger, self.grid.heads, Form.real(self.source)
        given = ledger.source(2 * self.grid.size + np.arange(len(heads)))
        ledger.add(held, Form.real(held) - given)
        ledger.add(self.source, ledger.real_product((source, source)) - Form.real(held))
        ledger.add_phasor(self.voltage[..., heads], -1 * source)
        ledger.add(self._u[:, heads], -1 * Form.real(held))

    def _lines(self, buses: Ints) -> None:
        """Branches that pass every sequence as it is."""
        ledger, above = self.ledger, self._parent[buses]
        for each in (self.voltage, self._gap, self.unbalance):
            ledger.add_phasor(each[..., buses], -1 * Form.phasor(each[..., above]))
        ledger.add(self._u[:, buses], -1 * Form.real(self._u[:, above]))
        loss = ledger.product((self._drop(buses), Form.phasor(self.current[..., buses])))
        sent = Form.phasor(self._power[..., buses]) + loss
        ledger.add_phasor(self._power[..., above], -1 * sent)

    def _transformers(self, buses: Ints) -> None:
        """With δ = A V_k − V_k, the voltage behind z has u_k + 2 Re(V_k conj δ) + |δ|²."""
        ledger, above, passed = self.ledger, self._parent[buses], self.grid.sequences.passed[buses]
        upper, left = Form.phasor(self.voltage[..., above]), self._unbalanced(above, passed.T)
        ledger.add_phasor(self.voltage[..., buses], -1 * times(passed, upper))
        ledger.add_phasor(self._gap[..., buses], left.ahead(1) - left)
        unbalance = passed.T[UNBALANCED] * Form.phasor(self.unbalance[..., above])
        ledger.add_phasor(self.unbalance[..., buses], -1 * unbalance)
        change = self._unbalanced(above, beyond_positive(passed))
        more = ledger.real_product((2 * upper + change, change))
        ledger.add(self._u[:, buses], -1 * (Form.real(self._u[:, above]) + more))
        ledger.add_phasor(self._power[..., above], -1 * self._sent(buses, passed.conj()))

    def _nodes(self) -> None:
        """A node that is no phase has the mean of some |V|. A base node has the phases' flow."""
        ledger, grid = self.ledger, self.grid
        others = np.setdiff1d(np.arange(grid.size), grid.wye)
        ledger.add_phasor(self.flows[1:, others], Form.phasor(self.flows[1:, others]))
        ledger.add_phasor(self.flows[1:, grid.base], -1 * Form.phasor(self._power))
        if len(means := np.setdiff1d(others, grid.heads)):
            buses, weights = grid.owner[means], grid.senses[means].T
            arguments = np.vstack([self._u[:, buses], *self._gap[..., buses]])
            variance = ledger.source(ledger.term(Variance(arguments, weights)))
            ledger.add(means, Form.real(means) + variance - weights * Form.real(self._u[:, buses]))

    def _injections(self) -> None:
        ledger, grid = self.ledger, self.grid

        def injected(nodes: Ints, terminals: slice) -> Form:
            p, q = (share[nodes, terminals].T for share in (grid.p_share, grid.q_share))
            return p * ledger.source(nodes) + 1j * q * ledger.source(grid.size + nodes)

        ledger.add_phasor(self._power[..., grid.owner], injected(np.arange(grid.size), np.s_[:3]))
        in_delta = np.flatnonzero(np.hstack([grid.p_share[:, 3:], grid.q_share[:, 3:]]).any(axis=1))
        buses, place = np.unique(grid.owner[in_delta], return_inverse=True)
        ledger.add_phasor(self._delta(buses)[..., place], injected(in_delta, np.s_[3:]))

    def _delta(self, buses: Ints) -> Ints:
        """The power S drawn across ab, bc and ca, of which the first phase gives V_a conj(I)."""
        ledger, power, current = self.ledger, *(self.ledger.new(buses, 2, 3) for _ in range(2))
        # The voltage across is scaled to lie near 1 too, and I with it.
        scale = 1 / (1 - NOMINAL[1])
        short = -scale * NOMINAL[1] * Form.phasor(self._gap[..., buses])
        across = Form.phasor(self.voltage[..., buses]) - short
        drawn, through = Form.phasor(power), Form.phasor(current)
        ledger.add_phasor(power, drawn)
        ledger.add_phasor(current, (ledger.product((across, through)) - drawn).conj())
        first = scale * (drawn + ledger.product((short, through)))
        ledger.add_phasor(self._power[..., buses], -1 * (first + (drawn - first).ahead(-1)))
        return power

    def _drop(self, buses: Ints) -> Form:
        return times(self._z[buses], Form.phasor(self.current[..., buses]))

    def _gaps(self, buses: Ints) -> list[Form]:
        """Each phase's voltage less that of the phase 0, 1 and 2 ahead."""
        gap = Form.phasor(self._gap[..., buses])
        return [Form(), gap, -1 * gap.ahead(2)]

    def _carried(self, buses: Ints, matrix: Complexes, gaps: list[Form]) -> tuple[Form, Products]:
        """V' conj(M I) as a part in S and small products, from V' less each phase's own V."""
        power, current = (Form.phasor(each[..., buses]) for each in (self._power, self.current))
        products = [(gaps[k], entry * current.ahead(k)) for k, entry in enumerate(entries(matrix))]
        return times(matrix, power.conj()).conj(), products

    def _sent(self, buses: Ints, matrix: Complexes) -> Form:
        """V_k conj(M I). V₁ passes every branch as it is, so it cancels in the gaps."""
        above, passed = self._parent[buses], self.grid.sequences.passed[buses]
        upper = self._unbalanced(above, np.ones((3, 1), dtype=complex))
        own = self._unbalanced(above, passed.T) - self._drop(buses)
        linear, products = self._carried(buses, matrix, [upper - own.ahead(k) for k in range(3)])
        return linear + self.ledger.product(*products)

    def _drawn(self, buses: Ints, y: Complexes) -> Form:
        """V conj(y V)."""
        voltage = Form.phasor(self.voltage[..., buses])
        further = self.ledger.product((voltage, self._unbalanced(buses, beyond_positive(y))))
        return y[:, POSITIVE].conj() * Form.real(self._u[:, buses]) + further

    def _unbalanced(self, buses: Ints, factor: Complexes) -> Form:
        """By phase, the part of V that is V₀ and V₂, each times its sequence's factor."""
        return Form.total(
            BASIS[:, s, None] * (factor[s] * Form.phasor(self.unbalance[:, at, buses]))
            for at, s in enumerate(UNBALANCED)
        )
