"""The LPs of all parts of a grid, led through the stages of an objective."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law, gain_matrix
from pp_droopcert._synthesis.band_program import BandProgram
from pp_droopcert._synthesis.plant import Plant, Terms, depth, own_sensitivity
from pp_droopcert._synthesis.program import Deadline
from pp_droopcert._synthesis.requirements import Requirements

JOINT_CELLS = 60_000
"""Beyond this many nodes × inverters in one part, G is fixed."""


class Proposer:
    """Arrays by node follow `plant.nodes`, and arrays by inverter follow the case."""

    def __init__(self, case: Case, wanted: Requirements, deadline: Deadline) -> None:
        self.case, self._wanted = case, wanted
        self.plant = plant_of(case, wanted)
        self.notes: list[str] = []
        self.gain = wanted.gain if wanted.gain is not None else _least_gain(self.plant, wanted)
        """G where no program designs it."""
        parts = self.plant.parts()
        self.programs = [
            BandProgram(part, wanted, deadline, self._feedback(part)) for part in parts
        ]
        self._runs = np.split(
            np.arange(len(self.plant.nodes)), np.cumsum([len(part.nodes) for part in parts])[:-1]
        )
        # Until a proof shows where the states go, a fixed G gets up to half of each reserve.
        inverters = case.inverters
        usage = np.minimum(abs(self.gain) @ inverters.curves.limit, inverters.reserve / 2)
        for program in self.programs:
            if not program.feedback:
                program.allow(np.zeros(1), np.stack([usage[program.plant.inverters]] * 2))

    def _feedback(self, part: Plant) -> str | None:
        if self._wanted.gain is not None:
            return None
        if len(part.nodes) * len(part.inverters) <= JOINT_CELLS:
            return "linked"
        self.notes.append(
            f"{len(part.inverters)} inverters on {len(part.nodes)} nodes are too many for the "
            "joint LP. G is fixed there, local and at the least α, and the feedforward is "
            "optimised."
        )
        return "local" if self._wanted.lossless else None

    def allow(self, rises: Floats, commands: Floats) -> None:
        """Keep the present G, and from now on count its effect and the losses as constants."""
        self.gain = self.law().gain
        for program, run in zip(self.programs, self._runs, strict=True):
            program.allow(rises[:, run], commands[:, program.plant.inverters])

    def solve(self, caps: Floats | None = None, wishes: Floats | None = None) -> float:
        """Come as near to `caps` as possible, meet `wishes` if possible, then the objective."""
        for program, run in zip(self.programs, self._runs, strict=True):
            program.release()
            if wishes is not None and program.least_excess(wishes[:, run]):
                continue
            program.release()
            if caps is not None:
                program.least_excess(caps[:, run])
        if self._wanted.objective == "effort":
            return sum(program.least_effort() for program in self.programs)
        if self._wanted.objective == "fair":
            worst = max(program.least_worst() for program in self.programs)
            for program in self.programs:
                program.keep_worst(worst)
        return sum(program.least_sum() for program in self.programs)

    @property
    def solved(self) -> bool:
        return all(program.solved for program in self.programs)

    def bounds(self) -> Floats:
        return np.concatenate([program.bounds() for program in self.programs])

    def terms(self) -> Terms:
        """By inverter of the plant."""
        terms = np.zeros((3, self.case.inverters.size))
        for program in self.programs:
            terms[:, program.plant.inverters] = program.feedforward.terms()
        return Terms(*terms[:, self.plant.inverters])

    def law(self) -> Law:
        """At the last optimum of each part."""
        gain, size = self.gain, self.case.inverters.size
        for program in self.programs:
            if program.feedback:
                at = program.plant.inverters
                others = sparse.diags_array(1.0 - np.isin(np.arange(size), at))
                gain = others @ gain + embedded(program.feedback.gain(), at, size)
        return law_of(self.plant, gain, self.terms())


def plant_of(case: Case, wanted: Requirements) -> Plant:
    """Over the inverters that follow a curve and, where G is free, can move their own voltage."""
    designed = ~case.inverters.fixed & ((own_sensitivity(case) > 0) | (wanted.gain is not None))
    build = Plant.published if wanted.lossless else Plant.signed
    return build(case, np.flatnonzero(designed))


def law_of(plant: Plant, gain: Any, terms: Terms) -> Law:
    droop = plant.case.droop()
    whole = np.zeros((3, droop.size))
    whole[2] = droop.power_gain
    whole[:, plant.inverters] = terms
    # Adding zero turns the solver's −0.0 into 0.0.
    offset, head_gain, power_gain = whole + 0.0
    return replace(
        droop, gain=gain_matrix(gain), offset=offset, head_gain=head_gain, power_gain=power_gain
    )


def embedded(block: Any, at: Ints, size: int) -> Any:
    """A block over some inverters, as a sparse matrix over all."""
    entries = sparse.coo_array(block)
    return sparse.csr_array((entries.data, (at[entries.row], at[entries.col])), (size, size))


def _least_gain(plant: Plant, wanted: Requirements) -> Any:
    case, at = plant.case, plant.inverters
    sign = np.sign(depth(case.grid, case.grid.x)[plant.source])
    own = sign * wanted.alpha_min[at] / own_sensitivity(case)[at]
    return sparse.csr_array((own, (at, at)), (case.inverters.size,) * 2)
