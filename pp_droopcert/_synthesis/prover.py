"""What the synthesis asks of the layers above it."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law


@dataclass(frozen=True, eq=False)
class OperatingPoints:
    values: Floats
    """Points × inputs."""
    head_pu: Floats

    @classmethod
    def none(cls, case: Case) -> "OperatingPoints":
        return cls(np.zeros((0, case.inputs.size)), np.zeros((0, len(case.head_pu))))

    @classmethod
    def joined(cls, *parts: Any) -> "OperatingPoints":
        """Of anything that has `values` and `head_pu`."""
        return cls(np.vstack([x.values for x in parts]), np.vstack([x.head_pu for x in parts]))

    def __len__(self) -> int:
        return len(self.values)

    def __or__(self, other: "OperatingPoints") -> "OperatingPoints":
        """Those of both, each once."""
        rows = np.vstack([np.hstack([each.values, each.head_pu]) for each in (self, other)])
        rows = rows[list({row.tobytes(): at for at, row in enumerate(rows)}.values())]
        return OperatingPoints(*np.hsplit(rows, [self.values.shape[1]]))

    @property
    def steps(self) -> Profiles:
        return Profiles.of_values(self.values)


class Prover(Protocol):
    def band(self, law: Law) -> Band:
        """Proved, or a mere estimate where AC refutes the limits. Raises `NoCertificate`."""

    def loading(self, law: Law) -> Floats:
        """Proved like the band, by row of `grid.branches`."""

    def extreme_voltages(self, case: Case, law: Law, nodes: Ints, signs: Ints) -> OperatingPoints:
        """Where the nodes are found to settle highest (sign +1) or lowest (−1), in a stand-in."""

    def heaviest_loadings(self, case: Case, law: Law, rows: Ints | None = None) -> OperatingPoints:
        """Where these branches, or else the busiest ones, are found to carry most."""
