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
LP_NODES = 800
"""Beyond this many nodes in one part, some stand for their neighbours."""


class Proposer:
    """Arrays by node follow `plant.nodes`, and arrays by inverter follow the case."""

    def __init__(self, case: Case, wanted: Requirements, deadline: Deadline) -> None:
        self.case, self._wanted = case, wanted
        self.plant = plant_of(case, wanted)
        self.notes: list[str] = []
        self.gain = wanted.gain if wanted.gain is not None else _least_gain(self.plant, wanted)
        """G where no program designs it."""
        self.programs: list[BandProgram] = []
        stand_ins, count = [], 0
        for part in self.plant.parts():
            program, stands_for = self._program(part, deadline)
            self.programs.append(program)
            stand_ins.append(count + stands_for)
            count += len(program.plant.nodes)
        self._stand_in = np.concatenate(stand_ins)
        """By node, the position among all programs' nodes of the one that stands for it."""
        self._kept = [np.searchsorted(self.plant.nodes, each.plant.nodes) for each in self.programs]
        self._sides: Floats | None = None
        # Until a proof shows where the states go, a fixed G gets up to half of each reserve.
        inverters = case.inverters
        usage = np.minimum(abs(self.gain) @ inverters.curves.limit, inverters.reserve / 2)
        for program in self.programs:
            if not program.feedback:
                program.allow(np.zeros(1), np.stack([usage[program.plant.inverters]] * 2))

    def _program(self, part: Plant, deadline: Deadline) -> tuple[BandProgram, Ints]:
        wanted, nodes, inverters = self._wanted, len(part.nodes), len(part.inverters)
        feedback = "linked" if wanted.gain is None else None
        if feedback and nodes * inverters > JOINT_CELLS:
            feedback = "local" if wanted.lossless else None
            self.notes.append(
                f"{inverters} inverters on {nodes} nodes are too many for the joint LP. G is "
                "fixed there, local and at the least α, and the feedforward is optimised."
            )
        stands_for = np.arange(nodes)
        if nodes > LP_NODES and inverters:
            part, stands_for = part.thinned(LP_NODES, keep_inverters=feedback is not None)
            self.notes.append(
                f"In the LP, {len(part.nodes)} nodes stand for {nodes}. The proof covers them all."
            )
        return BandProgram(part, wanted, deadline, feedback), stands_for

    def allow(self, sides: Floats | None, commands: Floats) -> Floats:
        """Keep the present G, and from now on count its effect and the losses as constants.

        `sides` are those proved for the present law. Returns what they add to its feedforward's.
        """
        self.gain, lossless = self.law().gain, self.plant.extremes(self.terms())
        self._sides = lossless if sides is None else sides
        rises = self._sides - lossless
        for program, kept in zip(self.programs, self._kept, strict=True):
            program.allow(rises[:, kept], commands[:, program.plant.inverters])
        return rises

    def _by_program(self, caps: Floats) -> list[Floats]:
        """A node that stands for others may move only as far as the tightest of them."""
        if self._sides is None:
            self._sides = self.plant.extremes(Terms(*np.zeros((3, len(self.plant.inverters)))))
        kept = np.concatenate(self._kept)
        room = np.full((len(kept), 2), np.inf)
        np.minimum.at(room, self._stand_in, (caps - self._sides).T)
        ends = np.cumsum([len(each) for each in self._kept])[:-1]
        return np.split(self._sides[:, kept] + room.T, ends, axis=1)

    def solve(self, caps: Floats | None = None, wishes: Floats | None = None) -> float:
        """Come as near to `caps` as possible, meet `wishes` if possible, then the objective."""
        hard, soft = (None if each is None else self._by_program(each) for each in (caps, wishes))
        for at, program in enumerate(self.programs):
            program.release()
            if soft and program.least_excess(soft[at]):
                continue
            program.release()
            if hard:
                program.least_excess(hard[at])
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
        return np.concatenate([program.bounds() for program in self.programs])[self._stand_in]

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
        return proposed_law(self.plant, gain, self.terms())


def plant_of(case: Case, wanted: Requirements) -> Plant:
    """Over the inverters that follow a curve and, where G is free, can move their own voltage."""
    designed = ~case.inverters.fixed & ((own_sensitivity(case) > 0) | (wanted.gain is not None))
    build = Plant.published if wanted.lossless else Plant.signed
    return build(case, np.flatnonzero(designed))


def proposed_law(plant: Plant, gain: Any, terms: Terms) -> Law:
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
