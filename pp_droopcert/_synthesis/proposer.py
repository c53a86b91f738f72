"""The LPs of all parts of a grid, led through the stages of an objective."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law, gain_matrix
from pp_droopcert._model.program import Deadline
from pp_droopcert._synthesis.band_program import BandProgram
from pp_droopcert._synthesis.grid_model import GridModel, Terms
from pp_droopcert._synthesis.regulation import at_rest
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert._synthesis.sensitivities import own_reactance, own_sensitivity

JOINT_CELLS = 60_000
"""Beyond this many nodes × inverters in one part, G is fixed."""
LP_NODES = 800
"""Beyond this many nodes in one part, some stand for their neighbours."""


class Proposer:
    """Arrays by node follow `model.nodes`, and arrays by inverter follow the case."""

    def __init__(self, case: Case, wanted: Requirements, deadline: Deadline) -> None:
        self.case, self._wanted = case, wanted
        # A safe design is for the steady states, where regulators hold their buses.
        self.model = model_of(at_rest(case)[0].case if wanted.safe else case, wanted)
        if self.model.case.head_pu is not case.head_pu:
            # The stand-in's head is not the one whose voltage the inverters read.
            self._wanted = replace(wanted, terms=wanted.terms - {"head"})
        self.notes: list[str] = []
        self.gain = wanted.gain if wanted.gain is not None else _least_gain(self.model, wanted)
        """G where no program designs it."""
        self.programs: list[BandProgram] = []
        stand_ins = []
        for part in self.model.parts():
            program, stands_for = self._program(part, deadline)
            self.programs.append(program)
            stand_ins.append(program.model.nodes[stands_for])
        self._stand_in = np.searchsorted(self.model.nodes, np.concatenate(stand_ins))
        """By node, the position of the one that stands for it."""
        self._kept = [np.searchsorted(self.model.nodes, each.model.nodes) for each in self.programs]
        self._rises: Interval | None = None
        # Until a proof shows where the states go, a fixed G gets up to half of each reserve.
        inverters = case.inverters
        usage = np.minimum(abs(self.gain) @ inverters.curves.limit, inverters.reserve / 2)
        for program in self.programs:
            if not program.feedback:
                nothing, used = np.zeros(len(program.model.nodes)), usage[program.model.inverters]
                program.allow(Interval(nothing, nothing), Interval(-used, used))

    def _program(self, part: GridModel, deadline: Deadline) -> tuple[BandProgram, Ints]:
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

    def allow(self, proved: Interval | None, commands: Interval) -> Interval:
        """Keep the present G, and from now on count its effect and the losses as constants.

        Returns what the rises proved for the present law add to those of its feedforward.
        """
        self.gain, lossless = self.law().gain, self.model.extremes(self.terms())
        self._rises = rises = proved or lossless
        added = Interval(rises.low - lossless.low, rises.high - lossless.high)
        for program, kept in zip(self.programs, self._kept, strict=True):
            program.allow(added.at(kept), commands.at(program.model.inverters))
        return added

    def _by_program(self, limits: Interval) -> list[Interval]:
        """A node that stands for others may move only as far as the tightest of them."""
        if self._rises is None:
            self._rises = self.model.extremes(Terms(*np.zeros((3, len(self.model.inverters)))))
        down, up = np.full((2, len(self.model.nodes)), np.inf)
        np.minimum.at(down, self._stand_in, self._rises.low - limits.low)
        np.minimum.at(up, self._stand_in, limits.high - self._rises.high)
        return [(self._rises + Interval(-down, up)).at(kept) for kept in self._kept]

    def solve(self, required: Interval | None = None, preferred: Interval | None = None) -> float:
        """Come as near to `required` as possible, keep `preferred` if possible, then optimise."""
        hard, soft = (each and self._by_program(each) for each in (required, preferred))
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
        at = np.searchsorted(np.concatenate(self._kept), self._stand_in)
        return np.concatenate([program.bounds() for program in self.programs])[at]

    def terms(self) -> Terms:
        """By inverter of the model."""
        terms = np.zeros((3, self.case.inverters.size))
        for program in self.programs:
            terms[:, program.model.inverters] = program.feedforward.terms()
        return Terms(*terms[:, self.model.inverters])

    def law(self) -> Law:
        """At the last optimum of each part."""
        gain, size = self.gain, self.case.inverters.size
        for program in self.programs:
            if program.feedback:
                at = program.model.inverters
                others = sparse.diags_array(1.0 - np.isin(np.arange(size), at))
                gain = others @ gain + embedded(program.feedback.gain(), at, size)
        law = proposed_law(self.model, gain, self.terms())
        return replace(law, fallback_y0=self.case.droop().fallback_y0)


def model_of(case: Case, wanted: Requirements) -> GridModel:
    """Over the inverters that follow a curve and, where G is free, can move their own voltage."""
    designed = ~case.inverters.fixed & ((own_sensitivity(case) > 0) | (wanted.gain is not None))
    return GridModel.of(case, np.flatnonzero(designed), published=wanted.lossless)


def proposed_law(model: GridModel, gain: Any, terms: Terms) -> Law:
    droop = model.case.droop()
    whole = np.zeros((3, droop.size))
    whole[2] = droop.power_gain
    whole[:, model.inverters] = terms
    # Adding zero turns the solver's −0.0 into 0.0.
    offset, head_gain, power_gain = whole + 0.0
    return replace(
        droop, gain=gain_matrix(gain), offset=offset, head_gain=head_gain, power_gain=power_gain
    )


def embedded(block: Any, at: Ints, size: int) -> Any:
    """A block over some inverters, as a sparse matrix over all."""
    entries = sparse.coo_array(block)
    return sparse.csr_array((entries.data, (at[entries.row], at[entries.col])), (size, size))


def _least_gain(model: GridModel, wanted: Requirements) -> Any:
    case, at = model.case, model.inverters
    own = wanted.alpha_min[at] / own_reactance(case)[at]
    return sparse.csr_array((own, (at, at)), (case.inverters.size,) * 2)
