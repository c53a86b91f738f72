"""Regulators as ideal transformers, each between a terminal and the inner side of its windings.

With t and i the vm_pu² at the terminal and inside, i = s · t. Here s is 1 at the positions of the
grid, and the *boost* e = i − t is what the tap adds.
"""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.taps import Regulator, Taps
from pp_droopcert.errors import NoCertificate

_SAME = 1e-11


@dataclass(frozen=True, eq=False)
class Ratios:
    taps: Taps
    case: Case
    """With the taps fixed where s = 1."""
    terminal: Ints
    """By regulator, a node."""
    s: tuple[Floats, ...]
    """By regulator and position. It rises or falls throughout."""
    regulator: Ints
    """By tapped branch of the forest."""
    node: Ints
    at_far_end: Bools

    @classmethod
    def of(cls, case: Case) -> "Ratios":
        """Raises `NoCertificate` if a tap is more than that."""
        regulators = case.taps.regulators
        # Near neutral, a transformer's two ends are loaded alike, which keeps its bound tight.
        middle = [np.abs(x.positions - np.nan_to_num(x.neutral)).argmin() for x in regulators]
        fixed = case.at_taps(
            np.array([x.positions[at] for x, at in zip(regulators, middle, strict=True)])
        )
        each = [_ideal(x, at, case.grid) for x, at in zip(regulators, middle, strict=True)]
        terminal, s, nodes, at_far_end = zip(*each, strict=True)
        regulator = np.repeat(np.arange(len(nodes)), [*map(len, nodes)])
        return cls(
            case.taps,
            fixed,
            np.array(terminal),
            s,
            regulator,
            *map(np.concatenate, (nodes, at_far_end)),
        )

    def at(self, positions: Floats) -> Floats:
        """Each regulator's s. Between two positions, it is a power of the winding's length."""
        found = []
        for each, s, position in zip(self.taps.regulators, self.s, positions, strict=True):
            found.append(
                np.exp(np.interp(each.length(position), each.length(each.positions), np.log(s)))
            )
        return np.array(found)

    def positions(self, s: Interval) -> Interval:
        """Those within the stops at which s lies in its range. Low passes high if there is none."""
        found = []
        for each, own, *ends in zip(self.taps.regulators, self.s, *s.ends, strict=True):
            order, wanted = np.argsort(own), np.log(np.maximum(ends, _SAME)) + [-_SAME, _SAME]
            lengths = np.interp(wanted, np.log(own[order]), each.length(each.positions)[order])
            low, high = np.sort(each.position(lengths)).clip(*each.positions[[0, -1]])
            found.append(
                (low, high) if each.continuous else (np.ceil(low - _SAME), np.floor(high + _SAME))
            )
        return Interval(*np.transpose(found))


def _ideal(regulator: Regulator, middle: int, grid: Grid) -> tuple[int, Floats, Ints, Bools]:
    """Its terminal, its s, and its branches with the end at which each is tapped."""
    ratio, *rest = regulator.windings.swapaxes(0, 1)
    turned, far = ratio / ratio[middle], grid.branches.node[regulator.rows]
    turns2, tapped = np.abs(turned) ** 2, (np.abs(turned - 1) > _SAME).any(axis=0)

    def constant(*values: Floats) -> Bools:
        same = np.isclose(values, np.array(values)[:, [middle]], _SAME, 0)
        return np.asarray(same.all(axis=(0, 1)))

    # All but the ratio must stay as it is, seen from the inner side.
    at_far_end = constant(*rest)
    at_near_end = constant(rest[0] / turns2, rest[1] * turns2, rest[2] * turns2)
    holder = np.arange(grid.size)
    holder[grid.mesh.cut] = grid.mesh.twin
    terminal = np.where(at_far_end, holder[far], grid.parent[far])[tapped]
    s = np.where(at_far_end, turns2, 1 / turns2)[:, tapped]
    causes = {
        "its impedance changes with its position": not (at_far_end | at_near_end).all(),
        "it shifts the phase in a meshed grid": not grid.radial
        and np.abs(np.angle(turned)).max() > _SAME,
        "its ratio does not rise or fall throughout": not s.size
        or abs(np.sign(np.diff(s[:, 0])).mean()) < 1,
        "its transformers' taps sit at different buses, or differ in their steps": (
            len(set(terminal)) > 1 or not np.allclose(s, s[:, :1], _SAME, 0)
        ),
    }
    for cause in (cause for cause, found in causes.items() if found):
        raise NoCertificate(f"{regulator.name}: {cause}")
    nodes, first = np.unique(far[tapped], return_index=True)
    return int(terminal[0]), s[:, 0], nodes, at_far_end[tapped][first]
