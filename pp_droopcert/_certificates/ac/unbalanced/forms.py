"""Complex linear functions of the quantities, written like the phasors that they stand for."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Complexes, Ints


@dataclass(frozen=True, eq=False)
class Form:
    """Σ weight · (the real unknown at a position), at many places at once.

    Positions and weights are by place, or phases × places, and broadcast against each other.
    """

    parts: tuple[tuple[Ints, Complexes], ...] = ()
    __array_ufunc__ = None  # So that array * form comes to `__rmul__`.

    @classmethod
    def real(cls, at: Ints) -> "Form":
        return cls(((at, np.ones(at.shape, dtype=complex)),))

    @classmethod
    def phasor(cls, at: Ints) -> "Form":
        """From the positions of the real and the imaginary part."""
        return cls.real(at[0]) + 1j * cls.real(at[1])

    @classmethod
    def total(cls, forms: Iterable["Form"]) -> "Form":
        return cls(tuple(part for form in forms for part in form.parts))

    def __add__(self, other: "Form") -> "Form":
        return Form(self.parts + other.parts)

    def __sub__(self, other: "Form") -> "Form":
        return self + -1 * other

    def __rmul__(self, factor: Any) -> "Form":
        return Form(tuple((at, factor * weight) for at, weight in self.parts if np.any(factor)))

    def conj(self) -> "Form":
        return Form(tuple((at, weight.conj()) for at, weight in self.parts))

    def ahead(self, phases: int) -> "Form":
        """With the value of a later phase in the place of each."""

        def rolled(array: Any) -> Any:
            return np.roll(array, -phases, axis=0) if array.ndim > 1 else array

        return Form(tuple((rolled(at), rolled(weight)) for at, weight in self.parts))

    def of_phase(self, phase: int) -> "Form":
        def row(array: Any) -> Any:
            return array[phase] if array.ndim > 1 else array

        return Form(tuple((row(at), row(weight)) for at, weight in self.parts))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(array.shape for part in self.parts for array in part))
