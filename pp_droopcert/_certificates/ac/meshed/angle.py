"""The angle across a branch, δ = arg w with w = u + z (P − jQ). It is an arctangent."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim
from pp_droopcert._certificates.ac.meshed.chords import Chords
from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.interval import Interval

# The twelve edges of a box: the corner at which each starts, and the axis that it follows.
_CORNERS, _AXES = map(
    np.array,
    zip(*((c, a) for a in range(3) for c in product((0, 1), repeat=3) if not c[a]), strict=True),
)


@dataclass(frozen=True, eq=False)
class Angle:
    arguments: Ints
    """(u, P, Q) × branches."""
    impedance: Complexes

    def value(self, point: Floats) -> Floats:
        return np.angle((self._per_argument * point).sum(axis=0))

    def tangent(self, point: Floats) -> Floats:
        return (self._per_argument / (self._per_argument * point).sum(axis=0)).imag

    def slopes(self, box: Interval, aim: Aim) -> Floats:
        """A wrong angle raises some voltages and lowers others, so no side has a better line."""
        return self._chords(box) if aim.point is None else self.tangent(aim.point[self.arguments])

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        """Unbounded where the box allows a right angle.

        δ is harmonic in w, and constant along the lines on which w is. So the rest peaks on an
        edge of the box: at one of its ends, or where it turns.
        """
        corners = np.where(_CORNERS[:, :, None], box.high, box.low)
        w, length = (self._per_argument * corners).sum(axis=1), (box.high - box.low)[_AXES]
        along, climb = self._per_argument[_AXES] * length, slopes[_AXES] * length
        shares = np.stack([np.zeros(w.shape), np.ones(w.shape), *_turns(w, along, climb)])
        moved = w + shares * along
        rest = np.angle(moved) - (slopes * corners).sum(axis=1) - shares * climb
        acute = (moved.real > 0).all(axis=(0, 1))
        return Interval(
            np.where(acute, rest.min(axis=(0, 1)), -np.inf),
            np.where(acute, rest.max(axis=(0, 1)), np.inf),
        )

    @cached_property
    def _chords(self) -> Chords:
        return Chords(self.tangent, np.abs(self.impedance))

    @cached_property
    def _per_argument(self) -> Complexes:
        z = self.impedance
        return np.stack([np.ones_like(z), z, -1j * z])


def _turns(w: Complexes, along: Complexes, climb: Floats) -> Floats:
    """The two t in [0, 1] nearest to where arg(w + t · along) rises by `climb` per unit of t.

    With w / along = a + jb, that slope is −b / ((a + t)² + b²).
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = w / along
        half = np.sqrt(-ratio.imag / climb - ratio.imag**2)
        return np.nan_to_num(np.stack([-ratio.real - half, -ratio.real + half])).clip(0, 1)
