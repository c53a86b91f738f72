"""Matrices that treat the three phases alike, each given as places × its sequences' values."""

import numpy as np

from pp_droopcert._certificates.ac.unbalanced.forms import Form
from pp_droopcert._model.arrays import Bools, Complexes
from pp_droopcert._model.phases import NOMINAL

POSITIVE, UNBALANCED = 1, [0, 2]
BASIS = np.column_stack([NOMINAL.conj(), np.ones(3), NOMINAL])
"""From the sequences to the phases, with each phase turned back by its nominal angle."""
_ROUNDING = 1e-12


def beyond_positive(matrix: Complexes) -> Complexes:
    """Sequences × places. What is only the rounding of equal values counts as nothing."""
    further = matrix.T - matrix[:, POSITIVE]
    return np.where(np.abs(further) > _ROUNDING * np.abs(matrix[:, POSITIVE]), further, 0)


def alike(matrix: Complexes) -> Bools:
    """By place, whether the matrix couples no phases."""
    return np.asarray(~beyond_positive(matrix).any(axis=0))


def entries(matrix: Complexes) -> Complexes:
    """What each phase takes from the phase 0, 1 and 2 ahead, by place."""
    found = BASIS.conj() @ beyond_positive(matrix) / 3
    found[0] += matrix[:, POSITIVE]
    return np.asarray(found)


def times(matrix: Complexes, by_phase: Form) -> Form:
    return Form.total(entry * by_phase.ahead(k) for k, entry in enumerate(entries(matrix)))
