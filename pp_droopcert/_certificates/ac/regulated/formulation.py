"""Any formulation with a free ratio at each regulator: one more unknown, and one more term.

It adds these quantities for each regulator, all in vm_pu²: the boost e, the terminal t, the inner
side t + e, the regulated bus, and that bus's `lowest` and `highest`, which are what it would have
with the boost of either end of the tap's range. Last comes the inner side's u for each branch that
is tapped at its far end, where it takes the place of the node's own in the branch's terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._certificates.ac.formulation import Aim, Formulation, Term
from pp_droopcert._certificates.ac.regulated.ratios import Ratios
from pp_droopcert._certificates.ac.regulated.system import Boosts, RegulatedSystem
from pp_droopcert._certificates.ac.regulated.terms import AtRest, Frozen
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

_LEAST_GAIN = 0.01


@dataclass(frozen=True, eq=False)
class Regulation:
    """The taps lie between `ends`, sides × regulators: at rest, or `frozen` anywhere."""

    ratios: Ratios
    ends: Floats
    frozen: bool

    def __call__(self, inner: Formulation) -> "Regulated":
        return Regulated(inner, self)


class Regulated:
    def __init__(self, inner: Formulation, regulation: Regulation) -> None:
        ratios, count = regulation.ratios, regulation.ratios.taps.size
        self._inner, self._ratios, self._grid = inner, ratios, ratios.case.grid
        self._s = np.stack([ratios.at(end) for end in regulation.ends])
        own = inner.size + np.arange(6 * count).reshape(6, count)
        self.boost, self.terminal, inside, regulated, self.lowest, self.highest = own
        far = ratios.node[ratios.at_far_end]
        self.size = inner.size + own.size + len(far)
        self.impedance, place = inner.impedance, np.arange(inner.size)
        place[far] = self.size - len(far) + np.arange(len(far))
        self.flows = place[inner.flows]
        terms: list[Any] = list(inner.terms)
        self.terms: Sequence[Term] = [
            replace(term, arguments=place[term.arguments]) for term in terms
        ]
        self._frozen, self._value = (
            regulation.frozen,
            self.boost if regulation.frozen else regulated,
        )
        if regulation.frozen:
            term: Term = Frozen(np.stack([inside, self.terminal]), self._s)
        else:
            band = Interval(*np.square(ratios.taps.dead_band.ends))
            term = AtRest(np.stack([inside, self.lowest, self.highest]), band)
        self._first_rest = 2 * self._grid.size + len(self._grid.heads)
        self._own_rest = self._first_rest + sum(each.arguments.shape[1] for each in self.terms)
        self.terms = [*self.terms, term]
        self.constant = np.insert(inner.constant, self._own_rest, np.zeros(count))

    def system(self, slopes: Sequence[Floats], draw: Floats) -> RegulatedSystem:
        laws = Vectors.units(self._value).plus(Vectors(self.terms[-1].arguments, -slopes[-1]))
        boosts = Boosts(
            self._derived,
            self._sources(slopes),
            laws,
            self._own_rest,
            None if self._frozen else self._raising,
            self._ratios.taps.node,
            self._behind,
        )
        return RegulatedSystem(
            lambda more: self._inner.system(slopes[:-1], draw + more), boosts, self._grid
        )

    def start(self, loop: Any) -> Floats:
        return self.unboosted(self._inner.start(loop))

    def unboosted(self, inner: Floats) -> Floats:
        """All quantities, from those of the inner formulation."""
        known = np.append(inner, np.zeros(len(self.boost)))
        return np.append(known, self._derived @ known)

    def solved(self, u: Floats, drawn: Floats) -> Floats:
        raise TypeError("A solved point has its taps at a position: use that grid's formulation.")

    @cached_property
    def _raising(self) -> Floats:
        """+1 where the controller takes a larger boost for a higher voltage, and else −1."""
        taps = self._ratios.taps
        low, high = (self._ratios.at(taps.stop(side)) for side in Side)
        return np.asarray(np.sign(high - low))

    @cached_property
    def _gain(self) -> Floats:
        """How far each boost moves its own voltage on the idle grid. Any positive gain is sound."""
        grid, regulated = self._grid, self._ratios.taps.node
        idle = Interval.point(np.pad(grid.turns2, (0, self._inner.size - grid.size)))
        slopes = [Aim().slopes(term, idle) for term in self._inner.terms]
        system = self._inner.system(slopes, np.stack([grid.g, -grid.b]))
        if not system.regular:
            return np.ones(len(regulated))
        moved = np.diag(system.respond(self._sources(slopes))[regulated])
        return np.maximum(np.abs(moved) / grid.turns2[regulated], _LEAST_GAIN)

    @cached_property
    def _derived(self) -> Any:
        """The quantities after the boosts, as a matrix over those up to them."""
        ratios, turns2, size = self._ratios, self._grid.turns2, self._inner.size + len(self.boost)

        def picked(at: Ints, factor: Floats) -> Any:
            return sparse.csr_array((factor, (np.arange(len(at)), at)), (len(at), size))

        def times(factor: Floats, rows: Any) -> Any:
            return sparse.diags_array(factor) @ rows

        terminal, regulated = (
            picked(at, 1 / turns2[at]) for at in (ratios.terminal, ratios.taps.node)
        )
        boost, far = picked(self.boost, np.ones(len(self.boost))), ratios.node[ratios.at_far_end]
        gain = self._raising * self._gain
        ends = [regulated + times(gain, times(s - 1, terminal) - boost) for s in self._s]
        own = self.boost[ratios.regulator[ratios.at_far_end]]
        inner_u = picked(far, np.ones(len(far))) + picked(own, turns2[far])
        return sparse.vstack([terminal, terminal + boost, regulated, *ends, inner_u], format="csr")

    def _sources(self, slopes: Sequence[Floats]) -> Floats:
        """The inner formulation's equations × regulators: the sources that a unit of boost is."""
        ratios, grid, n = self._ratios, self._grid, self._grid.size
        sources, rows = np.zeros((len(self._inner.constant), len(self.boost))), grid.branches
        for own, node, at_far_end in zip(
            ratios.regulator, ratios.node, ratios.at_far_end, strict=True
        ):
            column, parent, z = sources[:, own], grid.parent[node], self.impedance[node]
            end, shunts = (node, rows.shunt_far) if at_far_end else (parent, rows.shunt_near)
            boost = grid.turns2[end]
            # A squared current ℓ lowers u by |z|² ℓ. Without its losses, it is a voltage source.
            current2 = (boost if at_far_end else -boost) / abs(z) ** 2
            column[self._first_rest + node] += current2
            column[[parent, n + parent]] += z.real * current2, z.imag * current2
            # The shunt at the tapped end lies on the inner side.
            shunt = shunts[rows.node == node].sum()
            column[[end, n + end]] += -shunt.real * boost, shunt.imag * boost
            if at_far_end:
                pairs = zip(self._inner.terms, slopes, strict=False)
                on_u = [(slope * (term.arguments == node)).sum(axis=0) for term, slope in pairs]
                column[self._first_rest : self._own_rest] += boost * np.concatenate(on_u)
        return sources

    @cached_property
    def _behind(self) -> Ints:
        """By node: the regulator whose bus is its only way to the rest of the grid, or −1.

        No tap lies behind such a bus, so that bus's voltage is all that reaches these nodes.
        """
        grid, mesh, behind = self._grid, self._grid.mesh, np.full(self._grid.size, -1)
        for at, top in enumerate(self._ratios.taps.node):
            inside = np.zeros(grid.size, dtype=bool)
            inside[top + 1 : grid.end[top]] = True
            crossing = (inside[mesh.cut] != inside[mesh.twin]) & ~(
                inside[mesh.cut] & (mesh.twin == top)
            )
            others = np.concatenate([mesh.slack, self._ratios.node, self._ratios.taps.node])
            if not (crossing.any() or inside[others].any() or grid.held[top]):
                behind[inside] = at
        return behind
