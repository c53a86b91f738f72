"""A linear system that is written down equation by equation, with its terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._certificates.ac.unbalanced.forms import Form
from pp_droopcert._certificates.ac.unbalanced.terms import Quadratic, Variance
from pp_droopcert._model.arrays import Ints


class Ledger:
    """Each quantity has one equation, 0 = a form. In a form, source s has the position −1 − s."""

    def __init__(self, sources: int) -> None:
        self.sources = sources
        self.terms: list[Quadratic | Variance] = []
        self._owners: list[Ints] = []
        self._entries: list[tuple[Any, ...]] = []

    def new(self, owner: Ints, *shape: int) -> Ints:
        """Further quantities, as shape × owners. They are eliminated with their owner's others."""
        first = sum(map(len, self._owners))
        self._owners.append(np.tile(owner, int(np.prod(shape))))
        return first + np.arange(len(self._owners[-1])).reshape(*shape, len(owner))

    @staticmethod
    def source(at: Ints) -> Form:
        return Form.real(-1 - at)

    def add(self, equations: Ints, form: Form) -> None:
        """The form's real part, to the equations of these quantities."""
        self._entries += [np.broadcast_arrays(equations, at, w.real) for at, w in form.parts]

    def add_phasor(self, equations: Ints, form: Form) -> None:
        self.add(equations[0], form)
        self.add(equations[1], -1j * form)

    def term(self, term: Quadratic | Variance) -> Ints:
        """Returns the sources that stand for its values."""
        self.terms.append(term)
        first, self.sources = self.sources, self.sources + term.arguments.shape[1]
        return np.arange(first, self.sources)

    def product(self, *pairs: tuple[Form, Form]) -> Form:
        """Σ X · conj(Y)."""
        return Form.total(unit * part for unit, part in self._parts(pairs, (1, 1j)))

    def real_product(self, *pairs: tuple[Form, Form]) -> Form:
        return Form.total(part for _, part in self._parts(pairs, (1,)))

    def closed(self) -> tuple[Any, Any, Ints]:
        """The matrices of the quantities and of the sources, and each quantity's owner."""
        rows, at, value = (np.concatenate(x, axis=None) for x in zip(*self._entries, strict=True))
        owner = np.concatenate(self._owners)
        columns = np.where(at < 0, len(owner) - 1 - at, at)
        both = sparse.csc_array((value, (rows, columns)), (len(owner), len(owner) + self.sources))
        both.eliminate_zeros()
        return both[:, : len(owner)], both[:, len(owner) :], owner

    def _parts(
        self, pairs: Sequence[tuple[Form, Form]], units: Sequence[complex]
    ) -> list[tuple[complex, Form]]:
        pairs = [pair for pair in pairs if all(form.parts for form in pair)]
        shape = np.broadcast_shapes(*(form.shape for pair in pairs for form in pair))
        if not pairs or 0 in shape:
            return []
        term = Quadratic.of(pairs, [unit.conjugate() for unit in units])
        if not len(term.arguments):
            return []
        values = self.term(term).reshape(len(units), *shape)
        return list(zip(units, map(self.source, values), strict=True))
