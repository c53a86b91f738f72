"""A radial grid as a forest of nodes in depth-first order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_droopcert._model.arrays import Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Branches:
    """The net's own lines, transformers, impedances and switches with impedance.

    Parallel ones share a `node`, the one at their far end, and each carries `share` of its
    series current I. With referred voltages V, the currents at the two ends are
    share·I + shunt_near·V[parent] and share·I − shunt_far·V[node]. Loading is the larger ratio of
    an end's current to its rating (inf where there is none). A three-winding transformer has
    three rows with one `index`.
    """

    table: tuple[str, ...]
    index: Ints
    node: Ints
    share: Complexes
    shunt_near: Complexes
    shunt_far: Complexes
    rating_near: Floats
    rating_far: Floats

    def name(self, row: int) -> str:
        return f"{self.table[row]} {self.index[row]}"


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes 0 … n−1. A parent comes before its children, and a subtree is one run of nodes.

    Everything is referred to the head's side of the transformers: the referred squared voltage is
    `turns2` · vm_pu², and phase shifts are dropped. `r` and `x` belong to the branch to the parent
    (0 at a head, and either may be negative). At referred squared voltage u, the shunts inject
    p = −g·u and q = b·u. Every other injection at a node is multiplied by
    1 + c_I (vm_pu − 1) + c_Z (vm_pu² − 1), with (c_I, c_Z) from `zip_p` and `zip_q`.

    Fused buses share a node, and some nodes (open line ends, star points) have no bus.
    """

    parent: Ints
    """−1 at a head."""
    r: Floats
    x: Floats
    g: Floats
    b: Floats
    turns2: Floats
    zip_p: Floats
    zip_q: Floats
    base_kv: Floats
    feeder: Ints
    """The first node of the innermost feeder that holds the node. A head is its own."""
    bus: Ints
    """Every supplied pandapower bus, in the order of the net's table."""
    bus_node: Ints
    head_bus: Ints
    """The pandapower bus of each island's head, in the order of `heads`."""
    branches: Branches

    @property
    def size(self) -> int:
        return len(self.parent)

    @cached_property
    def heads(self) -> Ints:
        return np.flatnonzero(self.parent < 0)

    @cached_property
    def island(self) -> Ints:
        """Each node's position in `heads`."""
        return np.cumsum(self.parent < 0) - 1

    @cached_property
    def end(self) -> Ints:
        """The subtree of node i is the run i … end[i]−1."""
        end = list(range(1, self.size + 1))
        for node, parent in reversed(list(enumerate(self.parent.tolist()))):
            if parent >= 0:
                end[parent] = max(end[parent], end[node])
        return np.array(end, dtype=np.int64)

    @cached_property
    def voltage_dependent(self) -> bool:
        return bool(self.zip_p.any() or self.zip_q.any())

    def nodes(self, buses: Ints) -> Ints:
        """The nodes of supplied buses."""
        order = np.argsort(self.bus)
        return self.bus_node[order[np.searchsorted(self.bus, buses, sorter=order)]]

    def subtree_sums(self, values: Floats) -> Floats:
        """Pᵀ·values along the first axis, with a head counting its whole island."""
        running = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
        return running[self.end] - running[:-1]

    def path_sums(self, values: Floats) -> Floats:
        """P·values along the first axis: the sum from the head down to each node."""
        steps = np.concatenate([values, np.zeros_like(values[:1])])
        np.subtract.at(steps, self.end, values)
        return np.cumsum(steps[:-1], axis=0)

    def rise(self, impedance: Floats, injections: Floats) -> Floats:
        """The lossless rise of vm_pu² at every node: R·p for `r`, X·q for `x`.

        `injections` is by node, with any further axes.
        """
        along = (slice(None),) + (None,) * (injections.ndim - 1)
        flows = self.subtree_sums(injections)
        return self.path_sums(2 * impedance[along] * flows) / self.turns2[along]

    def sensitivity(self, impedance: Floats, rows: Ints, columns: Ints) -> Floats:
        """Rows and columns of R or X, in vm_pu² per MW or Mvar. The paper's H is −X."""
        result = np.empty((len(rows), len(columns)))
        nodes = np.arange(self.size)
        for at, source in enumerate(columns):
            path = np.flatnonzero((nodes <= source) & (self.end > source))
            # Along a path, first nodes ascend and subtree ends descend, so both bisect.
            shared = np.minimum(
                np.searchsorted(path, rows, side="right"),
                np.searchsorted(-self.end[path], -rows, side="left"),
            )
            result[:, at] = np.concatenate([[0.0], np.cumsum(2 * impedance[path])])[shared]
        return result / self.turns2[rows, None]
