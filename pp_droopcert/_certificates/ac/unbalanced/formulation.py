"""The formulation of a radial grid on three phases."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pp_droopcert._certificates.ac.formulation import Diverges
from pp_droopcert._certificates.ac.unbalanced.equations import Equations
from pp_droopcert._certificates.ac.unbalanced.gauges import Gauges
from pp_droopcert._certificates.ac.unbalanced.symmetry import POSITIVE
from pp_droopcert._certificates.ac.unbalanced.system import Layout, PhasedSystem
from pp_droopcert._certificates.ac.unbalanced.terms import Quadratic
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.grid import Branches
from pp_droopcert._model.phases import PhasedGrid

# Tuning: the last change of u at a start, and at a point that only gives slopes.
_FLOW_ROUNDS, _AT_A_START, _FOR_SLOPES = 60, 1e-6, 1e-3
_STRONG_EARTHING = 0.1
"""The zero sequence's Σ y · z from which its shunts get exact responses."""


class _Written:
    """What all proofs on one grid share."""

    def __init__(self, grid: PhasedGrid) -> None:
        # A copy, since a value that refers to its key would keep it alive.
        self.equations = Equations(replace(grid))
        self.gauges = Gauges(self.equations)
        self.terms = self.equations.ledger.terms
        z, y = np.abs(grid.sequences.z[:, 0]), np.abs(grid.sequences.y[:, 0])
        earthed = bool(y @ grid.balanced.path_sums(z) > _STRONG_EARTHING)
        self.layout = Layout(self.equations.ledger, grid.size, earthed=earthed)

    def idle(self, head_u: Floats) -> Floats:
        """The quantities with no current."""
        equations, point = self.equations, np.zeros(self.layout.size)
        grid, point[equations.source] = equations.grid, np.sqrt(head_u)
        point[: grid.size] = head_u[grid.island]
        point[equations.voltage[0]] = np.sqrt(head_u)[grid.balanced.island]
        return point

    @cached_property
    def idle_system(self) -> tuple[list[Floats], PhasedSystem]:
        point = self.idle(np.ones(len(self.equations.source)))
        slopes = [term.tangent(point[term.arguments]) for term in self.terms]
        return slopes, PhasedSystem(self.layout, np.zeros((2, self.equations.grid.size)), slopes)


_OF_GRID: WeakKeyDictionary[PhasedGrid, _Written] = WeakKeyDictionary()


class Unbalanced:
    def __init__(self, grid: PhasedGrid) -> None:
        if grid not in _OF_GRID:
            _OF_GRID[grid] = _Written(grid)
        self._grid, self._written = grid, _OF_GRID[grid]
        self.gauges, self.size = self._written.gauges, self._written.layout.size
        self.terms: Sequence[Any] = [
            replace(term, known=[]) if isinstance(term, Quadratic) else term
            for term in self._written.terms
        ]
        self.constant = np.zeros(self._written.layout.equations)
        self.flows = self.gauges.flows
        self.impedance = np.zeros(self.flows.shape[1], dtype=complex)
        self.impedance[grid.wye] = 3 * grid.sequences.z[:, [POSITIVE]]

    def system(self, slopes: Sequence[Floats], draw: Floats) -> PhasedSystem:
        return PhasedSystem(self._written.layout, draw - self._shunts, slopes)

    def start(self, loop: Any) -> Floats:
        """The power flow of the average inputs."""
        point, settled = self._flow(loop.average_power(), loop.head.centre, _AT_A_START)
        if not settled:
            raise Diverges(
                "No band can be proved: no power flow is found even for the average of the "
                "envelope, which lies too near voltage collapse on some phase."
            )
        return point

    def solved(self, u: Floats, drawn: Floats) -> Floats:
        point = self._flow(self._shunts * u - drawn, u[self._grid.heads], _FOR_SLOPES)[0]
        return np.append(u, point[len(u) :])

    @property
    def _shunts(self) -> Floats:
        """Callers count these among what a base node draws. Here they are in the equations."""
        return np.stack([self._grid.g, -self._grid.b])

    def _flow(self, power: Floats, head_u: Floats, enough: float) -> tuple[Floats, bool]:
        """By plain repetition, with the rests of the round before. And whether that settles."""
        (slopes, system), point = self._written.idle_system, self._written.idle(head_u)
        for _ in range(_FLOW_ROUNDS if system.regular else 0):
            rests = [
                term.value(point[term.arguments]) - (slope * point[term.arguments]).sum(axis=0)
                for term, slope in zip(self.terms, slopes, strict=True)
            ]
            found = system.respond(np.concatenate([*power, head_u, *rests])[:, None])[:, 0]
            if not (found[: self._grid.size] > 0).all():
                break
            point, moved = found, np.abs(found - point)[: self._grid.size].max()
            if moved < enough:
                return point, True
        return point, False


def in_balance(case: Case) -> bool:
    """Whether all that is connected treats the phases alike. One phase's equations then hold."""
    if not (grid := case.phases):
        return True
    nodes = np.append(case.inputs.node, case.inverters.node)
    shares = np.hstack([grid.p_share[nodes], grid.q_share[nodes]]).reshape(-1, 3)
    return bool((shares == shares[:, :1]).all())


def balanced_branches(grid: PhasedGrid) -> Branches:
    """The rows of `grid.branches` while the grid is in balance: each is its whole branch."""
    tree, rows = grid.balanced.branches, np.arange(len(grid.branches.node)) // 3
    whole: dict[str, Any] = {
        name: value[rows] for name, value in vars(tree).items() if name != "table"
    }
    whole["node"] = grid.base[tree.node[rows]]
    return replace(grid.branches, **whole)
