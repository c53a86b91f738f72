"""What a grid has beyond its spanning forest: loops, further slacks and generators."""

from dataclasses import dataclass, field

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints


def _no_nodes() -> Ints:
    return np.zeros(0, dtype=np.int64)


def _no_values() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each loop is cut at a bus, so that its last branch, the tie, ends in a leaf of the forest.

    Angles are referred like voltages, in radians, and count from the island's head.
    """

    cut: Ints = field(default_factory=_no_nodes)
    """The leaves. Each has its twin's vm_pu, draws nothing, and hands what arrives to its twin."""
    twin: Ints = field(default_factory=_no_nodes)
    shift: Floats = field(default_factory=_no_values)
    """The angle of each cut less that of its twin: the phase shifts around the loop."""
    slack: Ints = field(default_factory=_no_nodes)
    """The slacks that are no heads. They give whatever power is missing."""
    slack_ratio: Floats = field(default_factory=_no_values)
    """Their vm_pu over the head's."""
    slack_angle: Floats = field(default_factory=_no_values)
    gen: Ints = field(default_factory=_no_nodes)
    """The nodes that hold their voltage, with whatever reactive power that takes."""
    gen_vm: Floats = field(default_factory=_no_values)

    @property
    def nodes(self) -> Ints:
        return np.concatenate([self.cut, self.twin, self.slack, self.gen])
